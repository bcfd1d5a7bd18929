"""The self-contained HTML page of a result. Internal."""
