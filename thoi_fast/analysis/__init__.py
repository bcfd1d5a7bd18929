"""From numbers to findings. Internal: import from `thoi_fast`."""
