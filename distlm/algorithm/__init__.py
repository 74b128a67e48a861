"""The algorithms. Each has a driver side, and beside it the shard part that it calls."""
