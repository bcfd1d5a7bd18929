"""Tables in delimited text and in sheets: from cells to names and numbers. Internal."""
