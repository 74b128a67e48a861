"""The constants of the families engine.

*Tuned* means chosen on the sets of docs/how-it-works/families.md.
"""

# What a hit says
BIT = 16
"""Weights are integers, so that they add up exactly. This many are one bit."""
FEWEST_POINTS = 1024
"""Among fewer, a hit could be significant at scores that the search does not tell from chance."""
CLEAR_BITS, FAINT_BITS = 4, -3
"""Beyond chance. One query in 16 gets a clear hit by luck. Faint ones count only if they agree."""
COVERING_SPAN, RELATIVE_SPAN = 0.5, 0.7
"""A shared domain neither stands for a longer protein, nor belongs in its profile."""
OTHER_DOMAINS = 250
"""Unaligned residues that halve a weight: a domain or two, and far more than a signal peptide."""
FRAGMENT_SPAN, FRAGMENT_DENSITY = 0.9, 1.0
"""A sequence that lies so wholly and closely in a longer one is a fragment of it. A protein of
one domain is seldom that close to the same domain elsewhere. Tuned."""
DENSITIES = 0.5, 1.0, 1.5
"""Bits for each residue at about 35, 55 and 75% identity. They separate the grades of cover."""
NEARLY_EQUAL = 1.6
"""Relatives with more bits for each residue add next to nothing to a profile."""

# Selection
MOST_ROUNDS, GROWTH = 4, 1.1
"""A landmark's sequence and up to three profiles are queried, while relatives grow so. Tuned."""
FIRST_BATCH, MOST_IN_BATCH = 4, 4096
"""Early candidates often share a family. The largest batch fills the query field of a seed."""
BATCH_RESIDUES, MEMORY_PER_RESIDUE = 1 << 20, 2560
"""The most in a batch. Their rows take 80 bytes each, and a 32nd of a machine's memory."""
HITS_PER_SHARD, MEMORY_PER_HIT = 1 << 18, 6400
"""What a batch aims at. With its seeds a hit takes 400 bytes, and all take a 16th of the memory."""
HITS_PER_POINT, FEWEST_HITS = 16, 1 << 21
"""What a batch of the search for domains aims at, since the shards hold its hits."""
LEAST_MEMORY = 32 << 20
"""With less, smaller batches would save nothing beside the interpreter."""
QUERIES_PER_CLUSTER, MOST_PER_CLUSTER = 30, 40
"""With k given: the landmarks' queries, and with those of other candidates the paper's 40 x k."""

# The index
BLOCK_RESIDUES, MEMORY_PER_BLOCK = 1 << 27, 8
"""The most in a block, of which each machine of a team has the text: an 8th of its memory."""
SETTLING_DENSITY, UNSETTLED = 1.0, 8
"""A relative of that density is settled, unless it is among so many first ones. Those stay in the
index, to link later landmarks to the family and to enter their profiles. Tuned."""
FIRST_THINNING = 1024
"""Landmarks at which thinning is first considered. It is again whenever they have doubled."""
LEAST_THINNING, FEWEST_THINNED, THINNING_COST = 0.1, 1 << 22, 128
"""The least share and residues that are worth removing, and the queries that a rebuild costs."""

# The graph and the vote
KEPT_HITS = 16
"""For each point. Weights fall steeply, so further hits would change few votes."""
OWN_LEAD = 60 * BIT
"""A landmark's weight on itself, beyond its best hit. Its real score would isolate a long one."""
DOUBT = 3 * BIT
"""Weight that each point withholds, so that one faint hit is no whole vote."""
LONE = 1.25
"""A landmark with less weight, in points, has only its own point and some faint hits."""

# Groups
INFLATION = 1.4
"""Of Markov clustering. It is the low end of the usual range, since families are loose. Tuned."""
LEAST_FLOW, SETTLED, MOST_STEPS = 2e-3, 1e-4, 100
"""Flows below the first, over their row's greatest, are dropped to keep the matrix sparse."""
BUNDLE, MOST_BUNDLES = 2048, 256
"""Connected components are clustered in bundles of so many landmarks, which outweigh a call."""
SUBFAMILY_SHARE, REMOTE_SHARES = 0.2, (0.02, 0.007, 0.002)
"""For a level, the share of its weight that a group must give another to be merged into it."""
PULL, LEAST_SHARE = 40, 0.02
"""A Markov cluster joins a family of s points if it gives it a share of `PULL` / s, and at least
the other. A larger family has more fragments and remote branches, with their own landmarks."""
CHANCE_LINK = 0.1
"""The weight, in points, that faint hits put between unrelated groups."""
MERGE_STEP = 0.7
"""Groups within this factor of the best score merge at once, which keeps the steps few."""

# Warnings
MOST_UNCOVERED, MOST_DROPPED = 0.05, 0.1
"""Shares of the sequences that may be near no landmark, or get -1 for want of k, unremarked."""
