"""The report's plots, one function each. `distlm.plots` makes them public."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, to_rgba_array
from matplotlib.ticker import EngFormatter, LogFormatter, MaxNLocator

from distlm.core.points import Array, Ints
from distlm.report.layout import Embedding, finite_distances
from distlm.report.links import affinities
from distlm.store.model import Model
from distlm.store.view import RunView

_PALETTE = (
    *("#3b6fb6", "#ee8a2b", "#3a9e5f", "#d6474b", "#8d6bc0", "#8f5f4b", "#e07fbd", "#2ab5c4"),
    *("#b5b52c", "#27406e", "#8fb8e8", "#f5c06b", "#93d18b", "#f29e98", "#c4aee0", "#1d6b5f"),
)
_MAIN, _ACCENT, _GREY = "#3b6fb6", "#d6474b", "#8b939e"
COLOURS = (*_PALETTE, _GREY)
"""Clusters take them in turn, and the last is for no cluster."""
_MOST_NUMBERED = 32
_MOST_CELLS = 320
_STEEP = 30
"""Where the largest cluster is this many times the median, a linear axis shows only that one."""


def cluster_sizes(run: RunView, ax: Axes | None = None) -> Axes:
    """Records in each cluster, and the unassigned ones as cluster -1."""
    ax = _axes(ax, "Cluster sizes", "cluster", "records")
    sizes = np.array([run.info["unassigned"], *run.cluster_sizes])
    clusters = np.arange(-1 if sizes[0] else 0, run.k)
    if run.k <= 100:
        ax.bar(clusters, sizes[clusters + 1], color=list(map(_colour, clusters.tolist())))
    else:
        steps = np.flatnonzero(np.diff(sizes[1:], prepend=-1))
        ax.stairs(sizes[1:][steps], np.append(steps, run.k) - 0.5, fill=True, color=_MAIN)
        ax.bar(-1, sizes[0], color=_GREY)
    ax.set_xlim(clusters[0] - 0.7, run.k - 0.3)
    ax.xaxis.set_major_locator(_whole_numbers(13 if run.k <= 100 else 6))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    _count(ax.yaxis)
    if run.k > 100 and sizes.max() > _STEEP * np.median(sizes):
        ax.set_yscale("log")
        ax.set_ylim(bottom=0.5)
        ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    return ax


def landmark_map(run: RunView, ax: Axes | None = None) -> Axes:
    """The landmarks in two dimensions, coloured by cluster and sized by the points near them.

    Euclidean data of width 2 keeps its coordinates. Up to 600 landmarks with known distances are
    drawn to scale if those fit in a plane, and else by t-SNE. Others are placed by their links.
    At most 10,000 are shown.
    """
    return draw_map(run, ax, Embedding.of(run._result.model))


def draw_map(run: RunView, ax: Axes | None, found: Embedding) -> Axes:
    model = run._result.model
    shown, ax = found.landmarks, _axes(ax, "Map of the landmarks", found.note(model), "")
    ax.scatter(
        found.places[:, 0],
        found.places[:, 1],
        s=found.areas * min(9000 / len(shown), 50),
        c=_colours(model.clusters[shown]),
        alpha=0.85,
        linewidths=0.3 * (len(shown) < 1000),
        edgecolors="white",
    )
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for landmark in model.representatives if run.k <= _MOST_NUMBERED else ():
        x, y = found.places[np.searchsorted(shown, landmark)]
        style: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold", "color": "black"}
        ax.text(x, y, str(model.clusters[landmark]), path_effects=halo, **style)
    ax.set(xticks=[], yticks=[])
    ax.set_aspect("equal" if found.keeps_aspect else "auto", "datalim")
    ax.spines[:].set_visible(False)
    return ax


def landmark_graph(run: RunView, ax: Axes | None = None) -> Axes:
    """How strongly the points link each two landmarks. Clusters are blocks on the diagonal."""
    model = run._result.model
    graph, order = model.graph, _block_order(model)
    ax = _axes(ax, "Landmark graph", "landmarks, by cluster", "")
    size, cells = graph.size, min(graph.size, _MOST_CELLS)
    cell = np.argsort(order) * cells // size
    image = np.zeros((cells, cells))
    np.maximum.at(image, (cell[graph.a], cell[graph.b]), affinities(graph))
    image = np.maximum(image, image.T)
    top = float(np.quantile(image[image > 0], 0.99)) if image.any() else 1.0
    look: dict[str, Any] = {"interpolation": "nearest", "origin": "upper"}
    norm, extent = LogNorm(top / 1000, top), (0, size, size, 0)
    ax.imshow(np.ma.masked_less(image, top / 1000), "Blues", norm, extent=extent, **look)

    clusters, rim = model.clusters[order], size * 0.025
    colours = _colours(clusters[:: -(-size // (4 * _MOST_CELLS))])
    ax.imshow(colours[None], extent=(0, size, size + 1.4 * rim, size + 0.4 * rim), **look)
    ax.imshow(colours[:, None], extent=(-1.4 * rim, -0.4 * rim, size, 0), **look)
    numbers, starts, counts = np.unique(clusters, return_index=True, return_counts=True)
    roomy = counts > size / 20
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks((starts + counts / 2)[roomy], list(map(str, numbers[roomy])))
    ax.set(xlim=(-1.4 * rim, size), ylim=(size + 1.4 * rim, 0))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def components(run: RunView, ax: Axes | None = None) -> Axes:
    """Expand-Landmarks: the components of the ball graph as the radius grows."""
    ax = _axes(ax, "Components against radius", "radius", "components")
    if not run.info["components_by_radius"]:
        return _nothing(ax, "This run has no result\nfrom Expand-Landmarks.")
    radii, counts = np.array(run.info["components_by_radius"], np.float64).T
    positive = radii[radii > 0] if radii.any() else np.ones(1)
    low, high = positive.min(), positive.max()
    if high > 30 * low:
        ax.set_xscale("log")
        radii = np.maximum(radii, low / 1.3)
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.step([*radii, high * 1.1], [*counts, counts[-1]], where="post", color=_MAIN)
    ax.axhline(run.k, color=_ACCENT, linewidth=1, linestyle="--", label=f"k = {run.k}")
    if (stop := run.info["parameters"].get("radius")) is not None:
        ax.plot(max(stop, radii[0]), run.k, "o", color=_ACCENT, label="stopped here")
    if counts.max() > 12 * run.k:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(LogFormatter())
    else:
        ax.set_ylim(0, 1.1 * max(counts.max(), run.k))
        _count(ax.yaxis)
    ax.legend(framealpha=0.95)
    return ax


def confidence(run: RunView, ax: Axes | None = None) -> Axes:
    """A histogram of the confidence of the assigned records."""
    ax = _axes(ax, "Confidence", "confidence", "records")
    counts = run.info["confidence_histogram"]
    width = 1 / len(counts)
    ax.bar((np.arange(len(counts)) + 0.5) * width, counts, 0.9 * width, color=_MAIN)
    ax.set(xlim=(0, 1), ylim=(0, 1.05 * max(*counts, 1)))
    _count(ax.yaxis)
    return ax


def phase_times(run: RunView, ax: Axes | None = None) -> Axes:
    """Seconds in each phase of the run."""
    ax = _axes(ax, "Time per phase", "seconds", "")
    seconds = run.info["seconds"]
    places = -np.arange(len(seconds))
    bars = ax.barh(places, list(seconds.values()), color=_MAIN)
    ax.bar_label(bars, [f"{value:,.2f}" for value in seconds.values()], padding=3)
    ax.set_yticks(places, list(seconds), parse_math=False)
    ax.margins(x=0.2)
    return ax


def k_scores(run: RunView, ax: Axes | None = None) -> Axes:
    """The score by which ``k="auto"`` chooses. Above 0, the graph has a clear cut into k parts."""
    ax = _axes(ax, "Score for each k", "k", "score")
    scores = {int(k): score for k, score in run.info["k_scores"].items()}
    if len(scores) < 2:
        return _nothing(ax, "This run did not compare\nvalues of k.")
    best = run.info["suggested_k"]
    scores = {k: score for k, score in scores.items() if k <= max(20, 2 * best, 2 * run.k)}
    ax.axhline(0, color=_GREY, linewidth=0.8)
    ax.plot(list(scores), list(scores.values()), ".-", color=_MAIN, linewidth=1)
    if best in scores:
        label = f"best: {best}" + ", but not clear" * (scores[best] <= 0)
        ax.plot(best, scores[best], "o", color=_ACCENT, label=label)
    ax.axvline(run.k, color=_ACCENT, linewidth=1, linestyle="--", label=f"k = {run.k}")
    ax.xaxis.set_major_locator(_whole_numbers(7))
    ax.legend(framealpha=0.95)
    return ax


def _colour(cluster: int) -> str:
    return _GREY if cluster < 0 else _PALETTE[cluster % len(_PALETTE)]


def _colours(clusters: Array) -> Array:
    return to_rgba_array(COLOURS)[np.where(clusters < 0, -1, clusters % len(_PALETTE))]


def _axes(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(title=title, xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _nothing(ax: Axes, reason: str) -> Axes:
    ax.text(0.5, 0.5, reason, ha="center", va="center", color=_GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def _whole_numbers(most: int) -> MaxNLocator:
    return MaxNLocator(most, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])


def _count(axis: Any) -> None:
    axis.set_major_locator(_whole_numbers(6))
    axis.set_major_formatter(EngFormatter(sep=""))


def _block_order(model: Model) -> Ints:
    """By cluster, and within one so that near landmarks are side by side."""
    homes = np.pad(model.levels.clusters, ((0, 0), (0, 1)), constant_values=-1)[:, model.homes]
    order = np.lexsort(homes[model.levels.own :][::-1])
    if model.between is None:
        return order
    from scipy.cluster import hierarchy

    for members in np.split(order, np.flatnonzero(np.diff(model.clusters[order])) + 1):
        if len(members) > 2 and (between := finite_distances(model, members)) is not None:
            pairs = between[np.triu_indices(len(members), 1)]
            members[:] = members[hierarchy.leaves_list(hierarchy.linkage(pairs, "average"))]
    return order
