"""Files to DataFrames. Internal: use `thoi_fast.read`."""
