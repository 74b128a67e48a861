"""A Ray dataset, whose blocks go from the object store straight to the shards."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import ray
import ray.data
from ray.data.block import BlockAccessor

from distlm.core.errors import InputError
from distlm.sources.base import Batch, ReadOptions, Source, Split
from distlm.sources.columns.layout import Layout, choose_layout
from distlm.sources.columns.tables import table_batches
from distlm.sources.memory import content_of, serialized

NAME = "the Ray dataset"
_SAMPLE_BYTES = 1 << 18


class RayDataSource(Source):
    def __init__(self, dataset: Any, options: ReadOptions) -> None:
        dataset = ray.data.Dataset.copy(dataset, _deep_copy=True)
        dataset.context.execution_options.preserve_order = True
        # All of it runs now. Once the shards hold the CPUs, Ray Data would wait for ever.
        self._dataset = dataset.materialize()
        bundles = list(self._dataset.iter_internal_ref_bundles())
        pairs = [pair for b in bundles for pair in zip(b.block_refs, b.metadata, strict=True)]
        self._blocks = [block for block, about in pairs if about.num_rows]
        self._starts = np.cumsum([0, *(about.num_rows for _, about in pairs if about.num_rows)])
        if not self._blocks:
            raise InputError(f"{NAME}: holds no records")
        self._options = replace(options, storage_options={})
        sample = pa.ipc.open_stream(ray.get(_head.remote(self._blocks[0]))).read_all()
        self._layout = choose_layout(sample, self._options, NAME)
        self.description = self._layout.describe(NAME, int(self._starts[-1]))

    def splits(self, n_shards: int) -> list[Split]:
        cuts = (np.arange(n_shards + 1) * self._starts[-1] // n_shards).tolist()
        spans = list(zip(self._blocks, pairwise(self._starts.tolist()), strict=True))
        return [
            _BlocksSplit(
                [(block, first) for block, (first, last) in spans if max(first, a) < min(last, b)],
                *(a, b, self._layout, self._options),
            )
            for a, b in pairwise(cuts)
        ]

    def fingerprint(self) -> dict[str, str]:
        digests = ray.get([_digest.remote(block, self._layout.needed) for block in self._blocks])
        return {NAME: hashlib.sha256(b"".join(digests)).hexdigest()}


@dataclass(frozen=True, eq=False)
class _BlocksSplit(Split):
    blocks: list[tuple[Any, int]]
    """Each block's reference and first row."""
    start: int
    stop: int
    layout: Layout
    options: ReadOptions

    def batches(self) -> Iterator[Batch]:
        for block, first in self.blocks:
            start = max(self.start, first)
            rows = _table(ray.get(block)).slice(start - first, self.stop - start)
            yield from table_batches(rows, self.layout, self.options, NAME, start)


def _table(block: Any) -> pa.Table:
    return BlockAccessor.for_block(block).to_arrow()


@ray.remote(num_cpus=0)
def _head(block: Any) -> bytes:
    table = _table(block)
    rows = max(1, _SAMPLE_BYTES * table.num_rows // max(table.nbytes, 1))
    return bytes(serialized(table.slice(0, rows)))


@ray.remote(num_cpus=0.5)
def _digest(block: Any, columns: list[str]) -> bytes:
    digest = hashlib.sha256()
    for buffer in content_of(_table(block).select(columns)):
        digest.update(buffer)
    return digest.digest()
