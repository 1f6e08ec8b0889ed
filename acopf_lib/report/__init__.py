"""What people read: tables, sentences and plots, under their own identifiers and units."""
