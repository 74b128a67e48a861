"""The constants of this engine. None of them changes a label."""

FIRST_BATCH = 32
"""Candidates. While groups are large most of a batch is covered, so batches start small."""
FEWEST_BATCHES = 16
"""The pairs within a batch are computed twice, so a batch is at most 1/16 of the points."""
SLICE_BYTES, SHORTEST_SLICE = 1 << 25, 256
"""With a radius, the distances held at a time, and the points that still fill a kernel's tiles."""

SHORTEST_SEGMENT = 1 << 18
"""Letters. That is some milliseconds of work, which repay the calls to every shard."""
LONGEST_SEGMENT = 1 << 21
"""Letters. The index of so many stays in the processor's cache."""
BYTES_PER_SEGMENT_LETTER = 128
"""Of a shard's memory. A letter takes up to 32 in a round, and rounds may have a quarter."""
SEGMENT_SAMPLE = 64
"""Entries from which a segment's end is found, so that its size is right to about 12%."""
FEWEST_ROUNDS = 4
"""Final representatives are searched no more, so a round is at most 1/4 of the letters."""
GROWTH = 4
"""A round has so many letters for each one that the last round chose."""
CAUTION = 64
"""It shrinks by 1 + CAUTION f^2 after a share f of the queries fell: by half for one in eight."""
PATIENCE = 12
"""Rounds for which a query may stay tentative. Where each fall causes the next, as among sliding
windows in input order, it is faster to drop them all and go on from the last final one."""
SIEVE_WIDTH = 25
"""The sieve of all shards has at most 2^25 bits for a pattern, 4 MB, as every shard holds it."""
ROUTED_SHARDS, ROUTED_LETTERS = 8, 1 << 20
"""With fewer shards, or fewer letters in a round, routing costs more than sending all to all."""
MOST_HOLDERS = 8
"""Copies of a round's words or letters that routing may make. Beyond that, all share one."""

LENGTH_BITS = 28
"""A priority by abundance has the length in its lower bits, to break ties."""
DISTINCT_SAMPLE = 1024
"""Hashes from which the number of distinct strings is estimated, to within about 3%."""

BYTES_PER_POINT = 128
"""Its place in the order of visits, its match, its label, and temporaries of that length."""
BYTES_PER_SEQUENCE = 224
"""The same with an identity, which also keeps its key, its state and its need of words."""
ROUND_BYTES = 32 << 20
"""What a shard at work takes for a segment and its queries."""
USUAL_LENGTH = 350
"""The mean of Swiss-Prot. Memory is estimated with it before the input is read."""
BYTES_PER_WORD = 20
"""An index entry's key, sequence and place, and its share of the directory and the routes."""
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
