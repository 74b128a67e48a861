"""The report's plots, one function each.

Each takes a `Run`, draws on `ax` or else on a new pyplot figure, and returns the axes. None reads
the labels, so the cost does not grow with n. For a run made by `assign`, the plots of landmarks,
components and k show the run that it was assigned by.
"""

from distlm.report.plots import (
    cluster_sizes,
    components,
    confidence,
    k_scores,
    landmark_graph,
    landmark_map,
    phase_times,
)

__all__ = [
    "cluster_sizes",
    "components",
    "confidence",
    "k_scores",
    "landmark_graph",
    "landmark_map",
    "phase_times",
]
