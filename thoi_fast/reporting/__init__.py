"""The self-contained HTML page of a result, and the tables that the command line shows."""
