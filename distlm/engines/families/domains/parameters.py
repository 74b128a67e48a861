"""The constants of the search for domains.

*Tuned* means chosen on the sets of docs/how-to/domains.md.
"""

# Hits
MOST_SHIFT, MOST_OVERLAP = 100, 20
"""Two alignments of a pair are one hit if they are in order, up to the overlap, and their diagonals
are this near. A longer insertion may be another domain."""
LONGEST_TAG = 50
"""Residues. A longer stretch that unrelated proteins share, such as GST, is a domain."""
SAMPLE = 200
"""Clear hits of a query, from which its borders and its profile follow. More change neither."""

# Borders
SHORTEST = 50
"""Residues on each side of a border, unless it lies between repeats. Tuned."""
BLUR = 20
"""Residues by which alignments miss a domain's border. Tuned."""
ROOM = 0.5
"""A relative lacks the rest of the query if it goes on for less than this share of it. Tuned."""
WITH_ROOM = 0.4
"""What an end counts if the relative has room, times the square of the hit's bits for each residue,
up to 1. A close relative seldom stops within a domain. Tuned."""
SURE_BITS = 20
"""Beyond chance. The end of a weaker hit counts for less, since it may have stopped anywhere."""
USUAL_LENGTH = 400
"""One sure end cuts a query of this length. A longer one is more likely to hold several domains."""
CROSSING = 0.15
"""Ends that each hit across a place outweighs. It is above the share that fragments give. Tuned."""
PAIR_DENSITY, RUN_DENSITY = 0.5, 0.3
"""Bits for each residue of two copies, and of more. Many a single domain arose from two that have
since diverged further. Tuned."""

# Selection
LEAST_GAP = 60
"""Uncovered residues in a row that are worth a query. Shorter runs are mostly linkers. Tuned."""
GROWTH = 1.2
"""A profile is built again if it finds this many times the relatives of the one before. Tuned."""
FIRST_BATCH, BATCH_GROWTH = 32, 3
"""Gaps in the first batch, and in the next for each that stood. A round reads the whole index."""

# Laying domains on a protein
LEAST_SPAN = 0.3
"""Of what its landmark would span. A shorter hit is a motif: it votes, but makes no domain."""
LEAST_FREE = 0.6
"""Of a hit, which better ones must have left free for it to be a domain of its own."""
MARGIN = 20
"""Free residues that a domain takes in on each side, since local alignments stop early. Tuned."""
LEAST_FAMILY = 2
"""Domains. A stretch that occurs once has no evidence for its borders."""
