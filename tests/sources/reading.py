"""Read a whole source back as plain Python, the way the shards would between them."""

import pickle
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pytest

from distlm.core.errors import InputError
from distlm.core.points import count, is_sparse, is_strings
from distlm.sources import Description, ReadOptions, open_source


def _as_dense(matrix):
    """Columns beyond the first 4,096 are folded onto them, so that any width fits in memory."""
    dense, entries = np.zeros((matrix.shape[0], min(matrix.shape[1], 4096))), matrix.tocoo()
    np.add.at(dense, (entries.row, entries.col % 4096), entries.data)
    return dense


@dataclass
class Records:
    ids: list = field(default_factory=list)
    points: list = field(default_factory=list)
    """None for a record that is not valid."""
    headers: list = field(default_factory=list)
    notes: Counter = field(default_factory=Counter)
    dtypes: set = field(default_factory=set)
    description: Description | None = field(default=None, compare=False)

    def add(self, batch):
        n = count(batch.points) if batch.valid is None else len(batch.valid)
        valid = [True] * n if batch.valid is None else batch.valid
        assert sum(valid) == count(batch.points)
        if is_strings(batch.points):
            batch.points.validate(full=True)
            points = iter(batch.points.to_pylist())
        else:
            self.dtypes.add(batch.points.dtype.name)
            dense = _as_dense(batch.points) if is_sparse(batch.points) else batch.points
            assert dense.flags.c_contiguous
            points = iter(dense.tolist())
        self.points += [next(points) if flag else None for flag in valid]
        self.ids += [None] * n if batch.ids is None else batch.ids.to_pylist()
        self.headers += [] if batch.headers is None else batch.headers.to_pylist()
        self.notes.update(batch.notes)
        assert len(self.ids) == len(self.points)

    def noted(self, words):
        return sum(n for note, n in self.notes.items() if words in note)


def read_splits(splits):
    records = Records()
    for split in splits:
        for batch in pickle.loads(pickle.dumps(split)).batches():
            records.add(batch)
    return records


def read(data, shards=(1, 3, 7), **options):
    """The records, which must be the same for each number of shards."""
    source = open_source(data, ReadOptions(**options))
    try:
        plans = [source.splits(n) for n in shards]
        assert [len(plan) for plan in plans] == list(shards)
        first, *others = map(read_splits, plans)
    finally:
        source.close()
    assert all(other == first for other in others)
    first.description = source.description
    return first


def read_at_random_cuts(path, rng, most=25):
    (split,) = open_source(path).splits(1)
    (piece,) = split.pieces
    cuts = [0, *sorted(rng.choices(range(piece.whole), k=rng.randint(1, most))), piece.whole]
    pieces = [replace(piece, start=start, stop=stop) for start, stop in pairwise(cuts)]
    return read_splits([replace(split, pieces=tuple(pieces))])


def refusal(data, **options):
    """The message, which must be the same for one shard and for several."""
    messages = set()
    for n in (1, 4):
        with pytest.raises(InputError) as caught:
            read(data, [n], **options)
        messages.add(str(caught.value))
    assert len(messages) == 1
    return messages.pop()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
