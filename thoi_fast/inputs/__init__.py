"""From arrays, frames and files to checked datasets. Internal: import from `thoi_fast`."""
