"""What each cluster of one level is: its size, members, keywords and neighbours."""

from functools import cached_property

import numpy as np
import pyarrow as pa

from distlm.core.columns import narrow_strings, to_arrow, to_lists, to_strings
from distlm.core.points import Array, Ints
from distlm.report import links
from distlm.report.domains import architectures
from distlm.shard.labels import CONFIDENCE_BINS
from distlm.store.description.members import N_BORDERLINE, N_TYPICAL, largest, ranks
from distlm.store.result import Result

N_NEAREST = 3
_MOST_BY_DISTANCE = 2000
"""Clusters, whose representatives are all compared."""


def has_threshold(result: Result) -> bool:
    """Whether its clusters are all within a threshold of their representatives."""
    return bool(result.info["chosen_method"] == "representatives")


class Overview:
    """Arrays have a row for each cluster, filled up with -1.

    A *record* is a place in `ids` and `texts`: first the run's landmarks, and then its members.
    """

    def __init__(self, result: Result) -> None:
        self._result, self._model, self._descriptions = result, result.model, result.descriptions
        self.k, self.sizes = int(result.info["k"]), np.array(result.info["cluster_sizes"], np.int64)
        self._has_rivals = not has_threshold(result)
        self.landmark_clusters = self._model.clusters

    @cached_property
    def ids(self) -> list[str]:
        return self._model.ids + self._descriptions.members.ids

    @cached_property
    def texts(self) -> list[str]:
        return self._model.texts + self._descriptions.members.texts

    @property
    def by_size(self) -> Ints:
        """The clusters, the largest first. Only after `assign` is that not their own order."""
        return np.argsort(-self.sizes, kind="stable")

    @cached_property
    def keywords(self) -> pa.Array:
        levels = self._model.levels
        return self._descriptions.keywords.slice(sum(levels.ks[: levels.own]), self.k)

    @property
    def parents(self) -> Ints:
        """The cluster at the next coarser level."""
        levels, parents = self._model.levels, np.full(self.k + 1, -1)
        if levels.own:
            parents[levels.numbers] = levels.clusters[levels.own - 1]
        return parents[:-1]

    @property
    def confident(self) -> Array:
        """The share of the members with a confidence of 0.5 or more, or NaN if unknown."""
        if not self._has_rivals:
            return np.full(self.k, np.nan)
        tally = self._model.tally
        clusters = np.append(self._model.levels.numbers, -1)[tally.homes] + 1
        high = np.bincount(clusters, tally.counts * (2 * tally.bins >= CONFIDENCE_BINS), self.k + 1)
        with np.errstate(invalid="ignore"):
            return (high / np.bincount(clusters, tally.counts, self.k + 1))[1:]

    @property
    def representatives(self) -> Ints:
        records, chosen = np.full(self.k, -1), self._model.representatives
        records[self._model.clusters[chosen]] = chosen
        return records

    @cached_property
    def members(self) -> tuple[Ints, Ints]:
        """Each cluster's typical and borderline records. None is both."""
        members, numbers = self._descriptions.members, self._model.levels.numbers
        clusters = members.groups(numbers)
        if np.isnan(members.confidence).any():
            best = largest(clusters, self._model.graph.degrees, N_TYPICAL)
            worst = best[:0]
        else:
            best, worst = members.typical(numbers), members.borderline(numbers)
            worst = worst[~np.isin(worst, best)]
        offset = len(self._model.ids)
        return (
            self._rows(clusters[best], offset + best, N_TYPICAL),
            self._rows(clusters[worst], offset + worst, N_BORDERLINE),
        )

    @cached_property
    def nearest(self) -> Ints:
        """Those that its points lean on most, and then those with the nearest representatives."""
        model, graph, size = self._model, self._model.graph, self.k + 1
        a, b = (model.clusters[end].astype(np.int64) + 1 for end in (graph.a, graph.b))
        pairs, order = np.unique(np.minimum(a, b) * size + np.maximum(a, b), return_inverse=True)
        (a, b), volumes = np.divmod(pairs, size), np.bincount(model.clusters + 1, graph.degrees)
        weights = np.bincount(order, graph.weights) / np.sqrt(volumes[a] * volumes[b]).clip(1e-30)
        a, b, _ = links.strongest(a - 1, b - 1, weights, N_NEAREST)
        chosen = model.representatives
        between = links.distances(model, chosen) if 1 < len(chosen) <= _MOST_BY_DISTANCE else None
        if between is None:
            return self._rows(a, b, N_NEAREST)
        far = np.full((self.k, self.k), np.inf)
        far[np.ix_(*[model.clusters[chosen]] * 2)] = between
        np.fill_diagonal(far, np.inf)
        far[a, b] = ranks(a) - N_NEAREST
        order = np.argsort(far, axis=1, kind="stable")[:, :N_NEAREST]
        a, ranked = np.nonzero(np.isfinite(np.take_along_axis(far, order, 1)))
        return self._rows(a, order[a, ranked], N_NEAREST)

    def _rows(self, clusters: Array, values: Array, width: int) -> Ints:
        rows = np.full((self.k, width), -1)
        rows[clusters, ranks(clusters)] = values
        return rows

    def table(self) -> pa.Table:
        ids = narrow_strings(to_strings(self.ids))
        shown = [text or id for text, id in zip(self.texts, self.ids, strict=True)]
        texts = narrow_strings(to_strings(shown))
        (typical, borderline), leaders = self.members, _or_null(self.representatives)
        confident = self.confident
        columns = {
            "cluster": to_arrow(np.arange(self.k, dtype=np.int32)),
            "size": to_arrow(self.sizes),
            "parent": _or_null(self.parents.astype(np.int32)),
            "confident": _or_null(np.nan_to_num(confident, nan=-1).round(4)),
            "keywords": self.keywords.cast(pa.list_(pa.string())),
            "representative": ids.take(leaders),
            "representative_text": texts.take(leaders),
            "examples": _lists(typical, texts),
            "example_ids": _lists(typical, ids),
            "borderline": _lists(borderline, texts),
            "borderline_ids": _lists(borderline, ids),
            "nearest": _lists(self.nearest.astype(np.int32)),
        }
        if "domains" in self._result.info:
            found = architectures(self._result, self.representatives)
            columns["domains"] = pa.array(found, pa.list_(pa.int32()))
        return pa.Table.from_arrays(list(columns.values()), names=list(columns))


def _or_null(values: Array) -> pa.Array:
    """With null for a negative value."""
    plain, valid = to_arrow(values), pa.py_buffer(np.packbits(values >= 0, bitorder="little"))
    return pa.Array.from_buffers(plain.type, len(plain), [valid, plain.buffers()[1]])


def _lists(rows: Array, strings: pa.Array | None = None) -> pa.Array:
    values = to_arrow(rows[rows >= 0])
    return to_lists(values if strings is None else strings.take(values), (rows >= 0).sum(axis=1))
