"""The constants of the search with a recall. Those down to `GAP_MARGIN` can change a label."""

FEWEST_POINTS = 20_000
"""For fewer, the exact queries that tune and check the index would be half of an exact run."""
CELLS_PER_ROOT = 2
"""Times the root of n. It then costs about as much to find a point's cells as to search them."""
SAMPLE_PER_CELL, KMEANS_STEPS = 32, 4
"""On word vectors, twice as many of both save a quarter of the pairs, and cost more than that."""
CENTRES_APART = 0.5
"""In radii. Nearer centres would cut a crowd of duplicates into cells that do not meet."""
FIRST_QUERIES, MOST_QUERIES = 2048, 16_384
"""Exact queries to tune by. The most cost about as much as all the rest of a run."""
EXPECTED_MISSES, DEVIATIONS = 8, 2
"""The sample grows until the recall allows so many misses. It must stay so far below that."""
MOST_PROBES, MOST_SHARE = 16, 0.25
"""With more cells for a point, or a greater share of all pairs in them, the run is exact."""
UNTUNED_PROBES = 6
"""The fewest if the sample holds too few duplicates. Word vectors reach 0.999 with them."""
GAP_MARGIN = 1.5
"""Times the greatest gap that a pair of the sample needed."""

FIRST_WAVE, WAVE_GROWTH, LARGEST_WAVE = 2048, 8, 1 << 24
"""Candidates. In a random order, one has about as many neighbours in its wave as the growth."""
FEWEST_PAIRS = 1 << 18
"""A shard may always hold so many candidate pairs, or else one for each of its sketches."""
MESSAGE_BYTES, MESSAGE_SHARE = 1 << 26, 1 / 32
"""The most that a shard sends in one shuffle, and the most as a share of its memory."""
BYTES_PER_POINT, SKETCH_BYTES = 256, 1024
"""Its cells and pairs with their temporaries, and its sketches: 4 probes of 256 coordinates."""
