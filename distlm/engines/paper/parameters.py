"""The constants that decide this engine's results. The paper's own parameters are in `Plan`."""

MAX_LANDMARKS, MAX_K = 8192, 2000
"""The driver decomposes an L x L matrix, and each cluster needs about four landmarks."""
NOMINAL_K = 8
"""Stands in for k while it is unknown. The paper's experiments have 8 classes."""
QUERIES_PER_CLUSTER = (10, 15, 20, 30, 40)
"""Where a costly metric checks whether more queries still change the answer. The paper asks 40."""
SETTLED = 0.001
"""More landmarks are not worth their queries once they move a smaller share of points than this."""
FEWEST_CHEAP, MOST_FOR_SHAPES, MOST_FOR_CLUSTERS = 256, 1024, 2048
"""Landmarks for a cheap metric. Beyond the last, eigenvectors take longer than the queries."""
SMALL_CELLS = 1 << 24
"""A matrix of this many distances takes a fraction of a second to fill."""

SAMPLE, SAMPLE_PER_LANDMARK = 40_000, 32
"""Points that link the landmarks, by the greater of the two. With fewer, links would be chance."""
MOST_FOR_ALL_GRAPHS = 1500
"""Landmarks. Each graph costs the cube of their number, so beyond this there are only two."""
FEWEST_EIGENVECTORS, MOST_GROUPS = 128, 127
"""One decomposition serves every k that is scored, which needs eigenvalue k + 1."""
BACKGROUND = 1e-7
"""The share of all weight that links every pair, so that distance orders unlinked parts."""
BOTTLENECK = 0.6
"""The eigenvector of a greater eigenvalue varies within a group, and marks no border."""
KMEANS_STEPS = 50
"""A limit in case Lloyd's iteration on the eigenvectors does not settle."""
NARROW_GAP = 0.02
"""A single long, thin cluster has eigengaps up to this score."""
ARBITRARY_CUTS, SMOOTH_RATIO, SPARSE_RATIO = 9, 0.52, 0.12
"""A real cut has under this share of arbitrary ones' conductance, on the smoothest or any graph."""

S_MIN_SHARE = 0.05
"""s_min as a share of the mean cluster size, as in the paper's experiments."""
S_MIN_SHARES, N_PRIME_SHARES = (0.002, 0.01, 0.03, 0.08, 0.2, 0.45), (0.5, 0.7, 0.9, 0.97, 1.0)
"""The grid of `expand`: s_min around the paper's value, and n' from its n / 2 to all points."""
EXPAND_MARGIN = 0.9
"""On a near tie the graph's vote is the better judge of the points between two clusters."""

CLOSE_BITS = 12.0
"""The significance that about one unrelated pair of proteins in 10,000 reaches."""
MIXTURE_NEIGHBOURS, MIXTURE_STEPS = 25, 10
"""Links of each sequence in the graph that starts a fit, and the fit's damped steps."""
MIXTURE_LEAST_SHARE = 0.25
"""Of the points that must be landmarks. Fewer are the outliers that selection favours."""
MIXTURE_MOST_LANDMARKS = 2048
"""The model holds several L x L tables, and decomposes two."""
CLEAR_STEP, EIGENVALUE_FLOOR = 3, 0.02
"""With a greater step after eigenvalue k, the graph needs no mixture model."""
