"""The landmark graphs of one set of landmarks, which serve every method and every k."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, cached_property
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from distlm.core import machine
from distlm.core.points import Array, Ints
from distlm.engines.common import keys
from distlm.engines.common.graph import Graph
from distlm.engines.paper import parameters
from distlm.engines.paper.answers import Answers
from distlm.engines.paper.expand import Expansion, expand_landmarks
from distlm.engines.paper.links import bin_middles, mean_distance
from distlm.engines.paper.neighbours import Weighting
from distlm.engines.paper.rule import Vote
from distlm.engines.paper.sample import Outline, Sample
from distlm.engines.paper.spectral import MOST_FOR_NUMPY, Spectrum
from distlm.metrics.base import Metric
from distlm.shard.calls import Shards
from distlm.shard.labels import Labels
from distlm.shard.records import fetch

_T = TypeVar("_T")


class LandmarkGraphs:
    """The link stage: a graph for each of the metric's weightings, from the shards' `Sample`."""

    def __init__(self, shards: Shards, metric: Metric, n: int, landmarks: Ints) -> None:
        self._shards, self.n, self.size = shards, n, len(landmarks)
        self.landmarks, self.scale, self.unit = landmarks, metric.scale, metric.unit
        self.points = fetch(shards, landmarks)
        traits = self.scale.traits(self.points)
        weightings = [Weighting(shape, m) for shape, m in self.scale.weightings]
        if self.size > parameters.MOST_FOR_ALL_GRAPHS:
            weightings = weightings[:2]
        sizes = [weighting.m for weighting in weightings]
        below = (
            keys.MAX_POINTS
            * min(max(parameters.SAMPLE, parameters.SAMPLE_PER_LANDMARK * self.size), n)
            // n
        )
        shards.build(Sample, self.size, traits, below, max(sizes))
        outline = Outline.joined(shards.ask(Sample.outline, [1, *sizes], np.sort(landmarks)))
        self.sample_size = outline.size
        self.between = outline.between.take(np.argsort(np.argsort(landmarks)), 1)
        self._own = Answers(self.scale, self.between, traits, traits)
        self.nearest_histogram, *histograms = outline.histograms
        widths = map(mean_distance, histograms)
        self.smoothest = int(np.argmax(sizes))
        self.weightings = [
            replace(weighting, width=width) if weighting.shape == "gaussian" else weighting
            for weighting, width in zip(weightings, widths, strict=True)
        ]
        parts = zip(*shards.ask(Sample.links, self.weightings), strict=True)
        self.graphs = [Graph.summed(links, self.size) for links in parts]
        self._spectra: dict[int, Spectrum] = {}

    @cached_property
    def degrees(self) -> Array:
        return self.graphs[0].degrees

    @cached_property
    def far_limit(self) -> float:
        """The adjusted distance beyond which a point is near no landmark."""
        counts = self.nearest_histogram
        median = float(bin_middles()[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])
        return float(self.scale.far_limit(self.size, median))

    def spectrum(self, graph: int, size: int) -> Spectrum:
        """At least `size` eigenvectors. Rounding it up keeps earlier calls from mattering."""
        size = max(parameters.FEWEST_EIGENVECTORS, 1 << (size - 1).bit_length())
        if (key := size * len(self.graphs) + graph) not in self._spectra:
            slack = self.scale.regularisation
            self._spectra[key] = Spectrum.of(self.graphs[graph], self.between, size, slack)
        return self._spectra[key]

    def spectral_groups(self, graph: int, k: int, seed: int) -> Ints:
        most = self.scale.eigenvectors_per_cluster * k
        return self.spectrum(graph, 2 * k).cut(k, seed, most)

    def for_each_graph(self, function: Callable[[int], _T]) -> list[_T]:
        with ThreadPoolExecutor(machine.cpus()) as threads:
            return list(threads.map(function, range(len(self.graphs))))

    def expansions(self, s_mins: list[int], n_primes: list[int], sampled: bool) -> list[Expansion]:
        return expand_landmarks(self._shards, self.n, self.size, s_mins, n_primes, sampled)

    def own_labels(self, rule: Vote) -> Labels:
        """The labels that the landmarks' own points get."""
        return rule.labels_of(self._own)

    def filled(self, groups: Ints) -> Ints:
        """`groups`, with each landmark outside them put into the nearest."""
        nearest = np.maximum(self.own_labels(Vote(groups)).clusters, 0)
        return np.where(groups < 0, nearest, groups)

    def conductance(self, groups: Ints) -> float:
        """The score that needs no labels: the geometric mean over the graphs. Less is better."""
        k = int(groups.max()) + 1
        return float(
            np.exp(np.mean([np.log(graph.conductance(groups, k)) for graph in self.graphs]))
        )


def one_blas_thread(n_landmarks: int) -> Any:
    """A context in which linear algebra gives the same result on any number of CPUs."""
    return _controller(n_landmarks > MOST_FOR_NUMPY).limit(limits=1, user_api="blas")


@cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    if with_scipy:
        # It brings a BLAS of its own, which must be loaded to be limited.
        import_module("scipy.linalg")
    return ThreadpoolController()
