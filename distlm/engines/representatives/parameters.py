"""The constants of this engine. None of them changes a label."""

FIRST_BATCH = 32
"""Candidates. While groups are large most of a batch is covered, so batches start small."""
FEWEST_BATCHES = 16
"""The pairs within a batch are computed twice, so a batch is at most 1/16 of the points."""
BATCH_LETTERS = 1 << 21
"""The most in a batch of sequences, since every shard is sent all of it."""
SLICE_BYTES, SHORTEST_SLICE = 1 << 25, 256
"""With a radius, the distances held at a time, and the points that still fill a kernel's tiles."""

BYTES_PER_POINT = 128
"""Its place in the order of visits, its match, its label, and temporaries of that length."""
USUAL_LENGTH = 350
"""The mean of Swiss-Prot. Memory is estimated with it before the input is read."""
BYTES_PER_WORD = 20
"""An index entry's key, sequence and place, and up to two slots of the directory."""
INDEX_BYTES = 128
"""A point's usual sketch or signature in a range search."""

FORECAST_POINTS = 2000
"""Smaller inputs are done before a forecast is of use."""
FORECAST_SAMPLE = 200
"""Representatives from which a rate is estimated, to within about 7%."""
FORECAST_SHARE = 0.25
"""If fewer of the points than this become representatives, each query covers several."""
CHANCE_BITS = 20
"""What two unrelated proteins of usual length score."""
