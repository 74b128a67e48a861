"""With no k: the parts that lie apart, and in each the communities that are more than slices."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Ints
from distlm.engines.communities import parameters
from distlm.engines.communities.louvain import of_groups, overlaid
from distlm.engines.communities.scales import Scales


@dataclass(frozen=True)
class Reading:
    """The communities of one resolution. All but `groups` have a value for each part."""

    groups: Ints
    ks: Ints
    stability: Array
    spread: Array
    """The chance that two points of the part are in different communities."""
    strength: Array
    """The evidence that the part has structure."""

    @property
    def score(self) -> Array:
        """Ranks the readings. Spread counts twice here, since a lopsided cut says little."""
        return self.strength * self.spread

    @classmethod
    def of(cls, scales: Scales, step: int, parts: Ints, dimension: float) -> "Reading":
        """Strength is stability beyond that of slices, times how much the communities say.

        Cuts into two or three are stable whatever the data, so spread and the root of k discount
        them. The share of links that stay inside keeps that from favouring crumbs.
        """
        view, count = scales.whole, int(parts.max()) + 1
        groups = overlaid(parts, view.sweep[step])
        owners, labels = of_groups(parts, groups), view.labels(groups)
        matches = scales.matches(groups, step)[labels >= 0]
        labels = labels[labels >= 0]
        sizes = np.bincount(labels, minlength=len(owners))
        points = np.maximum(np.bincount(owners, sizes), 1)
        stability = np.bincount(owners[labels], matches, count) / points
        spread = 1 - np.bincount(owners, sizes * sizes) / (points * points)
        ks, leak = np.bincount(owners), _leaks(scales, groups, parts)[0]
        of_slices = parameters.SLICES + parameters.SLICES_ON_A_LINE / np.sqrt(dimension)
        of_slices = min(of_slices, parameters.MOST_OF_SLICES)
        strength = (stability - of_slices) * spread * np.sqrt(ks) * (1 - leak)
        return cls(groups, ks, stability, spread, np.where(ks > 1, strength, 0))


class Choice:
    """Each part takes its best reading, if any shows structure. A lone part takes it anyway."""

    def __init__(self, scales: Scales, parts: Ints, dimension: float) -> None:
        self._scales, self.parts = scales, parts
        steps = range(len(scales.whole.sweep))
        self.readings = [Reading.of(scales, step, parts, dimension) for step in steps]
        scores = np.array([it.score for it in self.readings])
        self._best, most = scores.argmax(axis=0), scores.max(axis=0)
        self.can_judge = np.bincount(parts) >= parameters.FEWEST_TO_DIVIDE
        strongest = np.max([it.strength for it in self.readings], axis=0)
        self.has_structure = self.can_judge & (strongest >= parameters.CLEAR_STRENGTH)
        for reading in reversed(self.readings):
            self._judge(reading)
        self.is_divided = self.has_structure if len(most) > 1 else most > 0
        chosen = np.zeros_like(parts)
        for step in np.unique(self._best[self.is_divided]):
            here = (self.is_divided & (self._best == step))[parts]
            chosen[here] = self.readings[step].groups[here] + 1
        self.groups = overlaid(parts, chosen)

    @property
    def k(self) -> int:
        return int(self.groups.max()) + 1

    @property
    def stability(self) -> float:
        """Over all points. A part that is left whole counts as 1."""
        found = np.array([it.stability for it in self.readings])[self._best, self._numbers]
        labels = self._scales.whole.labels(self.parts)
        return float(np.where(self.is_divided, found, 1)[labels[labels >= 0]].mean())

    def stable_into(self, k: int) -> list[Ints]:
        """This choice and the readings, as far as they have k groups and are stable."""
        found = [(self.groups, self.stability)]
        found += [(it.groups, it.stability[self.parts].mean()) for it in self.readings]
        return [it for it, firm in found if it.max() + 1 == k and firm >= parameters.FIRM]

    def scores(self) -> list[float]:
        """Of each resolution, as a mean over the landmarks."""
        return [float(it.score[self.parts].mean()) for it in self.readings]

    def by_k(self) -> dict[int, float]:
        """The score of each number of clusters, as the largest part's reading varies.

        A part that lies apart and is left whole scores as communities do that are just clear.
        """
        part = np.bincount(self.parts).argmax()
        others = self.k - len(np.unique(self.groups[self.parts == part]))
        found = sorted((float(it.score[part]), others + int(it.ks[part])) for it in self.readings)
        scores = {k: score for score, k in found if k > others + 1}
        if others:
            best = max(scores.values(), default=0)
            whole = parameters.CLEAR_STRENGTH
            scores[others + 1] = min(whole, best / 2) if self.is_divided[part] else max(whole, best)
        return dict(sorted(scores.items()))

    def rival(self) -> int | None:
        """The k of a quite different reading that scores nearly as well."""
        scores = self.by_k()
        least = parameters.NEARLY_AS_GOOD * max(scores.get(self.k, 0), 0)
        far = [k for k in scores if max(k, self.k) >= parameters.OTHER_READING * min(k, self.k)]
        rival = max(far, key=scores.__getitem__, default=None)
        return rival if rival and scores[rival] > least else None

    @property
    def _numbers(self) -> Ints:
        return np.arange(len(self._best))

    def _judge(self, reading: Reading) -> None:
        """Communities are real if they leak far less than cells around random landmarks do.

        Leaks count against spreads, since a lopsided cut leaks little whatever it divides.
        """
        is_open = (
            self.can_judge & ~self.has_structure & (reading.strength >= parameters.FAINT_STRENGTH)
        )
        if is_open.any():
            graph, usual = self._scales.whole.graph, np.zeros((2, len(is_open)))
            for luck in self._scales.lotteries():
                order = np.lexsort((luck, self.parts))
                parts = self.parts[order]
                places = np.arange(graph.size) - np.searchsorted(parts, parts)
                cells = graph.cells_around(order[places < reading.ks[parts]])
                usual += _leaks(self._scales, overlaid(self.parts, cells), self.parts)
            leak, spread = _leaks(self._scales, reading.groups, self.parts)
            is_tight = leak * usual[1] < parameters.CLEAR_LEAK * usual[0] * spread
            self.has_structure |= is_open & is_tight


def _leaks(scales: Scales, groups: Ints, parts: Ints) -> Array:
    """Two rows: the share of each part's links that pass between `groups`, and their spread."""
    kept = scales.whole.graph.contracted(groups)
    owners = of_groups(parts, groups)
    leaks = 1 - np.bincount(owners, kept.inner) / kept.contracted(owners).inner
    spreads = 1 - np.bincount(owners, kept.volumes**2) / np.bincount(owners, kept.volumes) ** 2
    return np.maximum([leaks, spreads], 0)
