"""A reader for each file format, and the table that picks one. Internal."""
