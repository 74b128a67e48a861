"""The groups that lie apart, each at its own scale and whatever its size.

A branch of the linkage tree is *isolated* if the radius must grow by a large factor before it meets
anything else. That also happens by chance, and to near-duplicates within a large group. So a branch
is *divided* only if the isolated branches in it hold most of it, and are too many or too far apart
for chance. The *parts* are what is left undivided.
"""

from dataclasses import dataclass, replace

import numpy as np

from distlm.core.points import Array, Ints
from distlm.engines.communities import parameters
from distlm.engines.communities.linkage import Linkage, dimension
from distlm.engines.communities.tree import Tree
from distlm.metrics.nearest import VACANT, distances_of, landmarks_of


@dataclass(frozen=True)
class Separation:
    """Each array has a value for each landmark."""

    parts: Ints
    """A stray has that of a landmark near it."""
    is_stray: Array
    places: Ints
    """Of its part."""
    reaches: Array
    """The distance beyond which a point of its cell is not of its part, and so is not covered."""
    middles: Array
    """A distance in the middle of the gap around its part."""
    spacings: Array
    """The distance to the nearest other landmark."""
    weights: Array
    """Its sampled copies."""
    levels: list[Ints]
    """The parts, and then unions of them that lie apart in turn."""
    dimension: float
    radius: float
    """The longest link within a part."""
    curve: Array
    is_piles: bool
    """Whether most places are piles of copies, and not the nodes of a grid."""

    @property
    def k(self) -> int:
        return int(self.parts.max()) + 1

    @property
    def n_groups(self) -> int:
        """The parts that are more than a stray."""
        return len(np.unique(self.parts[~self.is_stray]))

    def as_piles(self) -> "Separation":
        """With each landmark as a part."""
        parts, middles = np.arange(len(self.parts)), np.nan_to_num(self.spacings / 4, posinf=0)
        return replace(
            self,
            parts=parts,
            is_stray=self.weights < 2,
            places=np.ones_like(parts),
            middles=middles,
            levels=[parts],
            radius=0.0,
        )


def separated(nearest: Ints, among: Ints, early: list[Ints], tree: Tree, power: int) -> Separation:
    """`nearest` has the points' lists of landmarks, and `among` the landmarks' own.

    The distances are that `power` of a length.
    """
    linkage, size = Linkage.of(nearest, among, early, tree), tree.size
    branches = _Branches(linkage, intrinsic := dimension(among), power)
    nodes, is_stray, is_tiny = branches.parts()
    nodes, is_stray = nodes[:size], is_stray[:size]
    alone = np.unique(nodes, return_inverse=True)[1]
    joined = _with_strays(np.where(is_stray, -1, alone), among, tree)
    links, gaps = linkage.radii[nodes], linkage.radii[linkage.parents[nodes]]
    return Separation(
        *(alone if is_tiny else joined, is_stray, branches.places[nodes].astype(np.int64)),
        reaches=np.where(is_stray, 0, branches.reaches(nodes)),
        middles=np.where(links > 0, np.sqrt(links * gaps), gaps / 4),
        spacings=distances_of(among[:, :2][:, -1]),
        weights=linkage.weights[:size],
        levels=[alone] * is_tiny + [joined, *_coarser(linkage, nodes, is_stray, joined)],
        # Short lists cross fewer gaps, and so tell more of the dimension within small groups.
        dimension=max(intrinsic, dimension(among[:, : parameters.LINKS_OF_A_LANDMARK])) * power,
        radius=float(links.max()),
        curve=linkage.curve(),
        is_piles=_is_piles(linkage, among),
    )


class _Branches:
    def __init__(self, linkage: Linkage, dimension: float, power: int) -> None:
        self._linkage, self._dimension = linkage, dimension
        self._factor = parameters.LEAST_GAP**power * parameters.EMPTY_VOLUME ** (1 / dimension)
        self.places = linkage.totals(np.ones(linkage.n_places))
        self._landmarks = linkage.totals(np.ones(linkage.n_landmarks))
        self._is_join = np.arange(len(self.places)) >= linkage.n_places
        with np.errstate(all="ignore"):
            ratios = np.where(self._is_join, linkage.radii[linkage.parents] / linkage.radii, 1)
        self._logs = np.log(np.nan_to_num(np.maximum(ratios, 1), nan=1))
        self._is_isolated = self._is_join & (self._logs >= np.log(self._factor))
        self._is_isolated[-1] = True
        self._hosts = linkage.lowest(self._is_isolated)[linkage.parents]
        """The lowest isolated branch above each node."""
        # All rows may come several times, so a pile is a place with more copies than is usual.
        heaviness = linkage.weights / np.quantile(linkage.weights, 0.25, method="lower")
        self._is_pile = np.zeros(len(self.places), bool)
        self._is_pile[: linkage.n_places] = heaviness >= 2
        # The odds against so empty a shell. Picking the isolated branches explains half the factor.
        excess = np.maximum(self._logs - np.log(self._factor) / 2, 0)
        self._evidence = dimension * (self.places - 1) * excess
        self._evidence[: linkage.n_places] = np.log(
            np.maximum(linkage.weights / np.quantile(linkage.weights, 0.9), 1)
        )

    def parts(self) -> tuple[Ints, Array, bool]:
        """Each node's part, whether that is a stray, and whether tiny groups are usual."""
        linkage, is_divided = self._linkage, self._divided()
        # A branch is open if it and all isolated branches above it are divided.
        is_closed = self._is_isolated & ~is_divided
        is_open = ~is_closed[linkage.lowest(is_closed)]
        is_part = is_closed & np.append(is_open[linkage.parents[:-1]], True)
        # What no isolated branch holds is cut where it meets one.
        holds_part = linkage.totals(is_part) > 0
        is_top = ~holds_part & holds_part[linkage.parents] & is_open
        nodes = linkage.lowest(is_part | is_top)
        tops = np.flatnonzero(is_part | is_top)
        is_lone = ~self._is_join[tops] & ~self._is_pile[tops]
        is_small = self.places[tops] < parameters.TINY
        is_weak = self._is_join[tops] & (self._evidence[tops] < parameters.EVIDENCE)
        # Strays also link up with each other: over distances that are gaps to the other parts,
        links, gaps = linkage.radii[tops], linkage.radii[linkage.parents[tops]]
        if (are_whole := self._is_isolated[tops]).any():
            usual = np.median(np.sqrt(links * gaps)[are_whole])
            is_lone |= is_weak & (links > usual) & (self.places[tops] < parameters.MOST_STRAYS)
        # or more closely by chance, which takes more strays than it gives pairs.
        is_weak &= is_small & ~is_lone
        has_pile = linkage.totals(self._is_pile)[tops] > 0
        is_chance = self.places[tops[is_weak]].sum() < self._landmarks[tops[is_lone]].sum()
        is_stray = np.zeros(len(nodes), bool)
        is_stray[tops] = (is_lone | (is_weak & is_chance)) & ~has_pile & (len(tops) > 1)
        is_tiny = np.median((is_small & self._is_join[tops])[~is_stray[tops]]) > 0.5
        return nodes, is_stray[nodes], bool(is_tiny)

    def reaches(self, nodes: Ints) -> Array:
        """By the smallest isolated branch that holds all the landmarks of each one's part."""
        linkage = self._linkage
        parts = np.zeros(len(self.places), bool)
        parts[nodes] = True
        owners = linkage.lowest(parts)
        is_core = self._is_isolated & parts[owners] & (self._landmarks == self._landmarks[owners])
        widths = linkage.radii.copy()
        np.minimum.at(widths, owners[is_core], linkage.radii[is_core])
        return widths[nodes] * self._factor

    def _divided(self) -> Array:
        """Which isolated branches are. A child's number is below its host's."""
        children = np.flatnonzero((self._is_isolated | self._is_pile)[:-1])
        hosts, size = self._hosts[children], len(self.places)
        is_join = self._is_join[children]
        shares = [
            np.bincount(hosts, counts[children] * is_join, size) / np.maximum(counts, 1)
            for counts in (self.places, self._landmarks)
        ]
        is_covered = (shares[0] >= parameters.COVERED) | (
            (shares[1] >= parameters.COVERED) & (self._landmarks >= parameters.TINY)
        )
        # The largest child is isolated from any point of its own tail, so its size is no evidence.
        evidence, order = self._evidence[children], np.lexsort((self.places[children], hosts))
        largest = order[np.diff(hosts[order], append=-1) != 0]
        most = 2 * self._dimension * self._logs[children[largest]]
        evidence[largest] = np.minimum(evidence[largest], most)
        is_divided = is_covered & (np.bincount(hosts, minlength=size) > 1)
        is_divided &= np.bincount(hosts, evidence, size) >= parameters.EVIDENCE
        fresh = np.flatnonzero(is_divided)
        while len(fresh := np.unique(self._hosts[fresh])):
            fresh = fresh[is_covered[fresh] & ~is_divided[fresh]]
            is_divided[fresh] = True
        return is_divided


def _with_strays(parts: Ints, among: Ints, tree: Tree) -> Ints:
    """Each landmark at -1 joins the first part in its list, or else follows its parent."""
    listed = np.where(among < VACANT, parts[landmarks_of(among)], -1)
    firsts = listed[np.arange(len(listed)), np.argmax(listed >= 0, axis=1)]
    parts = np.where(parts < 0, firsts, parts)
    if parts[0] < 0:
        parts[0] = parts[np.argmax(parts >= 0)]
    return np.unique(tree.filled(parts), return_inverse=True)[1]


def _coarser(linkage: Linkage, nodes: Ints, is_stray: Array, parts: Ints) -> list[Ints]:
    """The tree cut at its widest gaps above the parts."""
    is_part = np.zeros(len(linkage.parents))
    is_part[nodes[~is_stray]] = 1
    held = linkage.totals(is_part)
    sides = np.bincount(linkage.parents[:-1], held[:-1] > 0, len(held))
    radii = linkage.radii[sides == 2]
    ratios = radii[1:] / np.maximum(radii[:-1], np.finfo(np.float32).tiny)
    # A gap is worth the more, the more joins lie below it.
    worth = np.log(ratios) * np.sqrt(np.arange(1, len(radii)))
    widest = np.argsort(-worth * (ratios >= parameters.LEAST_GAP), kind="stable")[:2]
    owns = np.zeros(parts.max() + 1, np.int64)
    owns[parts], owns[parts[~is_stray]] = nodes, nodes[~is_stray]
    levels = []
    for place in np.sort(widest[ratios[widest] >= parameters.LEAST_GAP]):
        tops = linkage.lowest(linkage.radii[linkage.parents] > radii[place])
        levels.append(np.unique(tops[owns], return_inverse=True)[1][parts])
    return levels


def _is_piles(linkage: Linkage, among: Ints) -> bool:
    """On a grid most links are one step long, longer ones exist, and the edges hold few points."""
    n, weights = linkage.n_places, linkage.weights
    step = parameters.SAME_STEP * linkage.radii[min(n, len(linkage.radii) - 1)]
    nodes = weights[linkage.radii[linkage.parents[:n]] <= step]
    is_grid = (
        2 * len(nodes) > n and np.median(distances_of(among[:, 2 * among.shape[1] // 3])) > step
    )
    is_grid = is_grid and len(nodes) > 3 and nodes.min() * parameters.MOST_COPIES <= nodes.max()
    return bool(np.median(weights) >= 2 and not is_grid)
