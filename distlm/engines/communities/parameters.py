"""The constants of the communities engine, each with its reason."""

FARTHEST = 1e38
"""Stands for an infinite distance, which cannot be squared or divided."""

# Groups that lie apart. `python benchmarks/groups.py` tries these.

LINKS_OF_A_POINT = 2
"""The link to its second landmark bridges two cells, so that no gap shows between them."""
LINKS_OF_A_LANDMARK = 8
"""With fewer, an even sample in one dimension falls into pieces."""
EARLY_STEP, MOST_EARLY = 6, 2048
"""Among a sixth of the landmarks, a list still leaves a group that it filled six times over."""
MOST_DIMENSIONS = 1000
"""Equal distances, as between one-hot rows, would give infinitely many."""
LEAST_GAP = 1.2
"""A branch is isolated if its gap is this many times its longest link, in any dimension."""
EMPTY_VOLUME = 3.0
"""Times that, the gap must hold so many times the volume, which matters in few dimensions."""
EVIDENCE = 10.0
"""Against chance, as a natural logarithm: about one in 20,000."""
COVERED = 0.75
"""The share of a branch that isolated ones must hold. Chance and near-duplicates give less."""
TINY = 10
"""Places. Where groups this small are usual, a lone record is a group too."""
MOST_STRAYS = 50
"""Places. A larger branch with no gap around it is a loose group, and not a patch of strays."""
SAME_STEP = 1.001
"""Steps of a grid differ by this factor at most, through rounding."""
FRUITFUL = 0.05
"""New groups for each landmark among the uncovered points. With fewer, the rest are strays."""
MOST_COPIES = 4
"""Times the copies of a usual place. A larger pile would tie all its neighbours together."""

# Communities with no k. `python benchmarks/embeddings.py` tries these.

SLICES, SLICES_ON_A_LINE = 0.4, 0.55
"""Slices of one Gaussian have a stability of up to 0.4 + 0.55 / sqrt(dimension)."""
MOST_OF_SLICES = 0.9
"""Real groups on a line must still be able to exceed it."""
CLEAR_STRENGTH = 0.45
"""A long Gaussian cut in two or three is stable, with a strength of up to 0.3."""
FAINT_STRENGTH = 0.08
"""A few points on the fringe of a group leak nothing, and have less strength than this."""
CLEAR_LEAK = 0.35
"""Slices leak at least 0.4 of what cells around random landmarks do."""
ARBITRARY_CUTS = 3
"""Draws of such cells. One alone may find the true groups."""
FEWEST_TO_DIVIDE = 20
"""Landmarks. Fewer cannot show whether a part has structure."""
NEARLY_AS_GOOD, OTHER_READING = 0.9, 2.0
"""Scores differ by this share between seeds. Within this factor, a k is the same reading."""

# Votes and outliers.

VOTERS = 16
"""With weights of 1 / j, later landmarks would change next to no vote."""
HORIZON = 12
"""An outlier's nearest landmarks are as far as a usual point's twelfth."""
COMPANY = 15
"""A point is as remote as the landmark at which the cells met so far hold this many points."""
LEAST_LIMIT = 1.2
"""Times the median remoteness. In many dimensions it hardly varies, and its tail is no sign."""
MOST_DEVIATIONS = 4.0
"""Robust ones above that median, so that many strays cannot raise their own limit."""
FRINGE = 0.04
"""The share of its points that a cluster with no strays may lose."""
AGREED = 0.7
"""The mean lead of the winning vote: 0.6 in clusters of strays, and from 0.8 in real ones."""
FEWEST_VOTERS = 3
"""With these the nearest landmark always wins, which is right where there are gaps."""
FULL_SAY = 1.3
"""Times the nearest distance. Beyond it a voter fades, so that a small group keeps its points."""
TIED = 0.25
"""The confidence of a tied vote. A point between clusters is still surer than a far one."""

# Expand-Landmarks at one radius, and cuts into k. `python benchmarks/study.py` tries these.

THIN = 4.0
"""The dimension below which rings and spirals may lie too near each other to be isolated."""
CLEAR_GAP = 1.3
"""Balls that must grow by this factor to touch are apart by more than chance."""
REAL_SPREAD = 0.15
"""A cut that separates fewer pairs of points only sets strays aside."""
LEAKAGE_MARGIN = 0.5
"""With no gap, Expand-Landmarks must leak this much less than the communities do."""
FIRM = 0.95
"""The stability from which a reading with k groups competes."""
SURPLUSES, PRICES = (1.5, 3.0), (0.7, 1.3)
"""The price of a leak, by how many times k exceeds the effective number of groups in the data."""
MOST_MATCHED = 500
"""Clusters, for a table of overlaps with a row and a column for each."""

# What a run reports.

CLEAR_STABILITY = 0.9
"""From here on, a better k than the given one is worth a warning."""
FAR = 10
"""Times the median distance to the nearest landmark, for a point that is near none."""
CURVE_POINTS = 400
"""Enough to draw the number of components against the radius."""
MOST_LEVELS = 12
"""So many fit in a summary's line."""
LEVEL_STEPS = (1.15, 1.3, 1.5, 2.0)
"""From one level's k to the next. The first that leaves few enough levels is taken."""
LANDMARKS_PER_SLICE = 6
"""A level finer than the run's own needs so many for each cluster, or it shows the landmarks."""
MANY_CLUSTERS = 1000
"""With more, good and bad luck even out within one start of the search, so one is enough."""

# How many landmarks, and where. `python benchmarks/many_clusters.py` tries the large numbers.

M, SHORT_LIST = 24, 16
"""Landmarks in each point's list, and where they are so many that a cluster has only a few."""
ALL_UP_TO = 1000
"""Points. Thin shapes need every one as a landmark."""
POINTS_PER_LANDMARK = 3
"""With fewer, the mean of a cell sheds no noise."""
USUAL_LANDMARKS, MOST_FOR_SIZE, LANDMARKS_PER_ROOT = 3000, 8192, 16
"""More than usual cost more time than they gain accuracy, unless clusters are many."""
LANDMARKS_PER_CLUSTER = 8
"""A cluster of half the mean size then has a few, in each half of the landmarks too."""
POINTS_WITH_NO_K, MOST_LANDMARKS = 12, 1_000_000
"""For each landmark, so that a group of a hundred points can show. One driver cuts the most."""
LARGE_INPUT = 200_000
"""From here on, it pays to see whether a few landmarks already give a clear answer."""
TRIALS_PER_CLUSTER, FEWEST_FOR_TRIAL = (6, 12), 128
"""Groups that lie apart show with so few. Fewer in all would save no pass over the points."""
QUERIES_PER_CLUSTER = (10, 20, 40)
"""Where a costly metric stops to see whether the answer is clear. The last is the paper's."""
LEAST_UNKNOWN_K = 8
"""The least that an unknown k counts as. Few landmarks would miss groups, and not know it."""
SAMPLE, LEAST_PER_LANDMARK = 1 << 17, 8
"""Points among which landmarks are placed: a pass is quick, and a cell still has a mean."""
LISTED_PER_LANDMARK = 64
"""Points whose lists go to the driver. More would hardly change the weight of an edge."""
FIRST_BATCHES = 48
"""Batches up to this size quadruple the landmarks, and later ones double them."""
STAGE = 8
"""Once the first sample is used up, a batch and the sample both grow by this factor."""
MOST_FURTHEST = 16
"""In a batch. In many dimensions the furthest points are outliers, so more would be wasted."""
FURTHEST_POWER = 16
"""A power of d_min that all but picks the furthest points, and yet not all from one group."""
COARSE_PER_ROOT = 3
"""Coarse centres, by the root of the landmarks. A point then meets about as many of both."""
POINTS_PER_COARSE, LLOYD_STEPS = 32, 3
"""Coarse centres need not converge: they only guide the search."""
TUNING_PROBES = 2000
"""Points on which the search is tuned. Ten of them may be lost, which is enough to count."""
DETAIL_PROBES, DETAIL_RANK = 1000, 3
"""The third neighbour is in a group once that has a few points, and is no chance twin."""
DETAIL_STEP = 4
"""From one sample of the points to the next. Groups of any size fall between two."""
DETAIL_RISE = 1.05
"""Of the logarithm of what a step gains. Chance gives 1.03 in two dimensions, and less in more."""

# The anchor graph and the Louvain method.

FAINT = 0.04
"""Edges under this share of the strongest at both ends are dropped: they change no cut."""
FEWEST_NEIGHBOURS, K_FOR_LISTS = 4, 12
"""Shorter lists leave the graph in pieces, and those for a smaller k would blur small groups."""
RESOLUTION_STEP = 1.5
"""From one resolution to the next."""
LANDMARKS_PER_RESOLUTION = 20
"""At the finest resolution, communities are a handful of landmarks that no good cut divides."""
COARSEST, LEAST_FINEST = 0.05, 2
"""Resolutions. At the first, all that is linked is one; at the second, a few landmarks can part."""
MOST_COMPARED = 16_000
"""Points. More would not change a stability in its second digit."""
LARGE_GRAPH, CONTRACTED_AT = 8192, 12
"""In a larger graph, groups of so many nodes become nodes. Single ones hardly move by then."""
MERGED_AT_ONCE = 0.15
"""Of the groups. With more, poor pairs would merge before their better partners are free."""
BETWEEN_MOVES = 0.6
"""Nodes move again when the groups have become this much fewer."""
SURPLUS = (1.25, 1.6, 2.5)
"""Each round of improvement divides the k groups into so many times k, and merges them again."""
AT_HOME = 0.8
"""A node with this share of its edges in its own group has no better one."""
SWEEPS = 8
"""Later sweeps move next to no node."""
STARTS, ROUNDS = 4, 2
"""Of the search for k clusters, and of its improvement. With few clusters, one start is luck."""

# Expand-Landmarks on the lists.

BALL_LINKS = 8
"""Of each list. Balls have joined long before they reach a further landmark."""
S_MIN_CELLS = (0, 2, 4)
"""s_min is 2, and so many times the points of an average cell."""
COVERAGES = (0.9, 0.999)
"""n' as a share of the points."""
FILLS = 4
"""Passes in which small balls take the component of a point. Later ones reach next to none."""
SHARP = 4
"""Neighbours that judge a border."""
NEARLY_AS_NEAR, TORN_IN_ALL, TORN = 1.2, 0.001, 0.02
"""Groups lie apart if only these shares of all points, and of any group, are near another."""
FEWEST_APART, LARGEST_APART = 3, 0.9
"""Any data has a few points, and a small share of them, that lie apart from the rest."""
