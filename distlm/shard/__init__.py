"""A shard: a container of parts, how the driver calls them, and the parts that every run has."""
