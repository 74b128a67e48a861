import numpy as np
import pytest

from distlm.engines.paper import ranks
from distlm.engines.paper.ranks import KeysInRanges, select

BITS = [*range(6), *range(32, 63)]


@pytest.mark.parametrize("few", [0, 50, 10**6])
def test_finds_the_keys_that_sorting_does(few, monkeypatch):
    monkeypatch.setattr(ranks, "_is_few", lambda keys, _: keys <= few)
    rng = np.random.default_rng(0)
    keys = np.sort(
        rng.choice(rng.integers(1 << 30, size=40), 500) << 32 | rng.integers(4, size=500)
    )
    wanted = np.array([[1, 2, 250], [499, 500, 501]])

    def within(bounds):
        parts = keys[::2], keys[1::2]
        return [
            KeysInRanges.of(part, *part.searchsorted(bounds).reshape(-1, 2).T) for part in parts
        ]

    found = select(keys.searchsorted, within, wanted, len(keys), BITS, radix=3)
    *inside, beyond = found.keys.ravel()
    assert inside == keys[wanted.ravel()[:-1] - 1].tolist()
    assert beyond == sum(1 << bit for bit in BITS)
    assert np.array_equal(found.below, keys.searchsorted(found.keys))
    assert np.array_equal(found.below + found.equal, keys.searchsorted(found.keys, "right"))
