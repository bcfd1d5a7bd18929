"""How the n-plets of a sweep are visited, and cut into shards. Internal."""
