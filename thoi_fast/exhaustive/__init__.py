"""sweep(): shards, merging, checkpoints and results. Internal: import from `thoi_fast`."""
