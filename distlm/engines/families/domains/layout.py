"""Lay the landmarks' hits on each protein, as domains that do not overlap, and let them vote."""

from dataclasses import dataclass

import numpy as np
from numba import boolean, int64

from distlm.core.jit import kernel, writes
from distlm.core.points import Array, Ints
from distlm.core.workspace import Workspace
from distlm.engines.families.best_hits import ENTRY, BestHits
from distlm.engines.families.domains import parameters as p
from distlm.engines.families.domains.hits import aligned_shares
from distlm.engines.families.evidence import Evidence, Grade
from distlm.engines.families.parameters import BIT, CLEAR_BITS, FAINT_BITS, OTHER_DOMAINS

KEPT = np.dtype(
    [
        *[(name, "<i4") for name in ("entry", "landmark", "start", "stop", "head", "span", "tail")],
        ("significance", "<f4"),
    ]
)
"""What is kept of a landmark's `HIT`. On its own stretch, its significance is infinite."""


@dataclass(frozen=True)
class Layout:
    """The domains of some entries, by entry and then by place."""

    entries: Ints
    starts: Ints
    stops: Ints
    best: BestHits
    """It has a row for each domain."""


def lay_out(hits: Array, offsets: Ints, evidence: Evidence, workspace: Workspace) -> Layout:
    """`hits` are all those on some entries. Entry e lies from ``offsets[e]``, as in `Proteins`."""
    is_own = np.isinf(hits["significance"])
    bits = np.where(is_own, 0, hits["significance"]).astype(np.float64)
    # Density counts for less than between whole proteins, where it holds other domains apart.
    density = bits / (hits["stop"] - hits["start"])
    weights = (bits - evidence.chance - FAINT_BITS) * np.sqrt(density)
    unaligned = hits["head"] + hits["tail"]
    spans = hits["span"] / (hits["span"] + unaligned)
    starts, stops = (offsets[hits["entry"]] + hits[name] for name in ("start", "stop"))

    lengths = offsets[hits["entry"] + 1] - offsets[hits["entry"]] - 1
    is_long = aligned_shares(hits, lengths) > p.LEAST_SPAN
    able = np.flatnonzero(is_own | is_long & (bits > evidence.chance + CLEAR_BITS))
    merits = np.where(is_own, np.inf, weights * spans)
    able = able[np.lexsort((starts[able], hits["landmark"][able], -merits[able]))]
    base = int(starts.min())
    first, last = starts[able] - base, stops[able] - base
    _take_free(first, last, np.zeros(int(stops.max()) - base, bool))
    order = np.flatnonzero(first < last)
    order = order[np.argsort(first[order])]
    chosen, first, last = able[order], first[order] + base, last[order] + base

    voters, domains, shares = _overlaps(starts, stops, first, last)
    weights = BIT * weights[voters] * shares / (1 + np.square(unaligned[voters] / OTHER_DOMAINS))
    is_home = is_own[voters] & (chosen[domains] == voters)
    best = _votes(
        len(chosen),
        domains,
        hits["landmark"][voters],
        weights * ~is_own[voters],
        is_home,
        workspace,
    )
    entries = hits["entry"][chosen].astype(np.int64)
    wanted = starts[chosen] - hits["head"][chosen], stops[chosen] + hits["tail"][chosen]
    first, last = _widened(first, last, wanted, (offsets[entries], offsets[entries + 1] - 1))
    return Layout(entries, first - offsets[entries], last - offsets[entries], best)


def _overlaps(starts: Ints, stops: Ints, first: Ints, last: Ints) -> tuple[Ints, Ints, Array]:
    """The hits and domains that share half of either, and the share of the weight in each."""
    low = np.searchsorted(last, starts, "right")
    counts = np.searchsorted(first, stops) - low
    voters = np.repeat(np.arange(len(starts)), counts)
    domains = np.arange(len(voters)) + np.repeat(low - np.cumsum(counts) + counts, counts)
    shared = np.minimum(stops[voters], last[domains]) - np.maximum(starts[voters], first[domains])
    of_hit, of_domain = shared / (stops - starts)[voters], shared / (last - first)[domains]
    kept = np.maximum(of_hit, of_domain) > 0.5
    return voters[kept], domains[kept], (of_hit * np.sqrt(of_domain))[kept]


def _votes(
    size: int, domains: Ints, landmarks: Ints, weights: Array, is_home: Array, workspace: Workspace
) -> BestHits:
    """Each landmark's weights on each domain, added up."""
    pairs, order = np.unique(landmarks * np.int64(size) + domains, return_inverse=True)
    entries = np.zeros(len(pairs), ENTRY)
    entries["landmark"], entries["point"] = np.divmod(pairs, max(size, 1))
    entries["weight"], entries["grade"] = np.bincount(order, np.ceil(weights)), Grade.RELATED
    entries["grade"][order[is_home]] = Grade.LANDMARK
    best = BestHits(size, workspace)
    best.add(entries)
    return best


def _widened(
    first: Ints, last: Ints, wanted: tuple[Ints, Ints], limits: tuple[Ints, Ints]
) -> tuple[Ints, Ints]:
    """Widen each domain to what its landmark spans, and a margin. Neighbours share what is free."""
    left = np.maximum(first - wanted[0], 0) + p.MARGIN
    right = np.maximum(wanted[1] - last, 0) + p.MARGIN
    free, claimed = first[1:] - last[:-1], right[:-1] + left[1:]
    is_tight = (claimed > free) & (limits[0][1:] == limits[0][:-1])
    right[:-1] = np.where(is_tight, free * right[:-1] // np.maximum(claimed, 1), right[:-1])
    left[1:] = np.where(is_tight, free - right[:-1], left[1:])
    return np.maximum(first - left, limits[0]), np.minimum(last + right, limits[1])


@kernel((writes(int64), writes(int64), writes(boolean)))
def _take_free(starts: Ints, stops: Ints, is_taken: Array) -> None:
    """In turn, each range shrinks to its longest free part and takes it, or else becomes empty."""
    for k in range(len(starts)):
        run = longest = end = 0
        for place in range(starts[k], stops[k]):
            run = 0 if is_taken[np.uint64(place)] else run + 1
            if run > longest:
                longest, end = run, place + 1
        longest *= longest >= p.LEAST_FREE * (stops[k] - starts[k])
        starts[k], stops[k] = end - longest, end
        for place in range(starts[k], stops[k]):
            is_taken[np.uint64(place)] = True
