"""From file formats and other libraries' objects to tables. Internal."""
