"""The grid as data: cases, their readers, and loads over time."""
