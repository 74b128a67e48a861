"""Where a query is cut: between its repeats, and where relatives lack the rest of it."""

import numpy as np

from distlm.core.points import Array, Ints
from distlm.engines.families.domains import parameters as p
from distlm.engines.families.evidence import Evidence
from distlm.engines.families.parameters import CLEAR_BITS
from distlm.sequences.homology.repeats import Repeat

_NEARBY = 1 - 0.2 * abs(np.linspace(-1, 1, 2 * p.BLUR + 1))
"""How much an end counts at each place around it. The slope centres a border among its ends."""
_NEARBY = np.round(_NEARBY * 64) / 64
"""Sums of such fractions are exact, and so the same on every processor."""


def between_repeats(length: int, repeat: Repeat, evidence: Evidence) -> list[int]:
    """Return the borders that an alignment of a query with itself gives.

    Copies that are too short to be found singly stay together, a few in each piece.
    """
    start, stop, later, end = repeat.places
    period = later - start
    if repeat.bits < (p.RUN_DENSITY if repeat.is_run else p.PAIR_DENSITY) * (stop - start):
        return []
    if later - stop >= p.SHORTEST:
        places = [start, stop, later, end]
    else:
        if repeat.bits * min(period / (stop - start), 1) < evidence.chance + CLEAR_BITS:
            period *= -(-p.SHORTEST // period)
        if (copies := round((end - start) / period)) < 2:
            return []
        # Only the first copy is exact. The others do not stand if it covers them.
        places = [start, *np.linspace(start + period, end, copies).astype(int).tolist()]
    # A flank that is too short for a domain goes with the copy beside it.
    least = min(p.SHORTEST, period)
    return places[places[0] < least : len(places) - (length - end < least)]


def at_ends(length: int, hits: Array, evidence: Evidence) -> list[int]:
    """Return the borders that a query's clear hits give.

    An alignment may stop only because the rest has diverged. So its end counts fully only if the
    relative has no room for the rest, and a border needs more ends the more hits cross it.
    """
    ends, room, ways, full, least = _ends(hits, evidence)
    first, last = ends[: len(hits)] + p.BLUR + 1, ends[len(hits) :] - p.BLUR
    steps = [np.bincount(it[first <= last], minlength=length + 1) for it in (first, last)]
    needed = 1 + p.CROSSING * np.cumsum(steps[0] - steps[1])

    def within(start: int, stop: int) -> list[int]:
        if stop - start < 2 * p.SHORTEST:
            return []
        rest = np.where(ways < 0, ends - start, stop - ends)
        weights = np.bincount(ends, np.where(room < p.ROOM * rest, full, least), length + 1)
        scores = np.convolve(weights, _NEARBY, "same") / needed
        scores = scores[start + p.SHORTEST : stop - p.SHORTEST + 1]
        if scores.max() * (stop - start) < p.USUAL_LENGTH:
            return []
        border = start + p.SHORTEST + int(scores.argmax())
        return [*within(start, border), border, *within(border, stop)]

    return within(0, length)


def worth_trying(lengths: Ints, hits: Array, evidence: Evidence) -> Array:
    """Whether each probe has enough ends inside it for `at_ends` to find a border. Few have."""
    ends, room, ways, full, least = _ends(hits, evidence)
    probes = np.tile(hits["probe"], 2)
    after = lengths[probes] - ends
    weights = np.where(room < p.ROOM * np.where(ways < 0, ends, after), full, least)
    weights *= np.minimum(ends, after) >= p.SHORTEST - p.BLUR
    return np.bincount(probes, weights, len(lengths)) * lengths >= p.USUAL_LENGTH


def _ends(hits: Array, evidence: Evidence) -> tuple[Ints, Ints, Ints, Array, Array]:
    """The left ends of the hits and then the right ones.

    For each: its place in the query, the relative's residues beyond it, its way (-1 or 1), and its
    weight if that is too little room and if it is not.
    """
    lengths = np.tile(hits["head"] + hits["span"] + hits["tail"], 2)
    ends = np.concatenate([hits["head"], hits["head"] + hits["span"]])
    room = np.concatenate([hits["start"], hits["length"] - hits["stop"]])
    ways = np.repeat([-1, 1], len(hits))
    ends = np.clip(ends + ways * room * (room < p.BLUR), 0, lengths)
    full = np.minimum((hits["significance"] - evidence.chance) / p.SURE_BITS, 1)
    least = full * p.WITH_ROOM * np.square(np.minimum(hits["significance"] / hits["span"], 1))
    full, least = (np.tile(np.round(it * 256) / 256, 2) for it in (full, least))
    return ends, room, ways, full, least
