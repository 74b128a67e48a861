"""Synthetic pairs on which aligners by words tend to fail: repeats, unknown letters, long gaps."""

from collections.abc import Callable

import numpy as np

Rng = np.random.Generator
Pair = tuple[str, str]
LETTERS = {"protein": "ACDEFGHIKLMNPQRSTVWY", "nucleotide": "ACGT"}


def _random(rng: Rng, letters: str, length: int) -> str:
    return "".join(rng.choice(list(letters), length))


def _mutated(rng: Rng, letters: str, sequence: str, rate: float) -> str:
    """A tenth of the changes are gaps."""
    changed = list(sequence)
    for at in np.flatnonzero(rng.random(len(changed)) < rate):
        other = _random(rng, letters.replace(changed[at], ""), 1)
        changed[at] = rng.choice([other, "", changed[at] + other], p=[0.9, 0.05, 0.05])
    return "".join(changed)


def _relatives(rng: Rng, letters: str, whole: str, identity: float) -> Pair:
    """Their identity is spread on both sides of `identity`. One may be a fragment."""
    rate, cut = rng.uniform(0, 0.6 * (1 - identity)), rng.choice([0, len(whole) // 5])
    return _mutated(rng, letters, whole, rate), _mutated(rng, letters, whole[cut:], rate)


def tandem_repeats(rng: Rng, letters: str, identity: float) -> Pair:
    unit, length = int(2 ** rng.uniform(0, 7)), int(2 ** rng.uniform(6, 11.5))
    ends = [_random(rng, letters, rng.choice([0, 0, 10, 60])) for _ in range(2)]
    repeat = (_random(rng, letters, unit) * length)[:length]
    return _relatives(rng, letters, repeat.join(ends), identity)


def few_letters(rng: Rng, letters: str, identity: float) -> Pair:
    used = "".join(np.repeat(rng.choice(list(letters), 3), [rng.integers(1, 20), 2, 1]))
    return _relatives(rng, letters, _random(rng, used, int(2 ** rng.uniform(6, 11))), identity)


def unknown_runs(rng: Rng, letters: str, identity: float) -> Pair:
    pair = _relatives(rng, letters, _random(rng, letters, 400), (1 + identity) / 2)
    size = int(rng.choice([rng.uniform(0, 400 * (1 - identity)), 1000]))
    run, tail = ("N" if len(letters) == 4 else "X") * size, rng.choice([1, 100])
    first, second = (it[:-tail] + run + it[-tail:] for it in pair)
    return first, second


def long_gaps(rng: Rng, letters: str, identity: float) -> Pair:
    gap = int(rng.integers(300, 2600))
    whole = _random(rng, letters, int(gap * rng.uniform(4.6, 5.8)))
    at = rng.integers(len(whole) // 20, len(whole) - gap)
    short = _mutated(rng, letters, whole[:at] + whole[at + gap :], 0.005)
    return (whole, short) if rng.random() < 0.5 else (short, whole)


KINDS: dict[str, tuple[Callable[[Rng, str, float], Pair], int, tuple[float, ...]]] = {
    "Tandem repeats": (tandem_repeats, 100, (0.97, 0.9, 0.8)),
    "Few letters": (few_letters, 50, (0.97, 0.9, 0.8)),
    "Runs of N or X": (unknown_runs, 50, (0.97, 0.9, 0.8)),
    "Long gaps": (long_gaps, 12, (0.8,)),
}
"""How a pair is made, and how many are for each alphabet and each of the thresholds."""
