"""Users' files, read as a case or as loads, and a dispatch written back in their format."""
