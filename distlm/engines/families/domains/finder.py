"""The stages of the search for domains: select until covered, lay out, link, group and label."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distlm.core import documents
from distlm.core.filesystem import Location
from distlm.core.progress import Progress
from distlm.engines.base import Clustering, State
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.graph import Links
from distlm.engines.common.memory import Need
from distlm.engines.families.best_hits import LandmarkGroups, graph_of
from distlm.engines.families.domains import parameters as p
from distlm.engines.families.domains.hits import Order
from distlm.engines.families.domains.known import Known
from distlm.engines.families.domains.placed import Placed
from distlm.engines.families.domains.residues import Residues
from distlm.engines.families.domains.rule import DomainRule, probe_arrays, probes_in
from distlm.engines.families.domains.selection import (
    Piece,
    PieceSelection,
    Selected,
    probes_of,
)
from distlm.engines.families.evidence import Grade
from distlm.engines.families.hierarchy import hierarchy
from distlm.engines.families.parameters import LONE, MOST_IN_BATCH
from distlm.shard.calls import Call

_BYTES_PER_POINT, _SPILLABLE_PER_POINT = 200, 6 * 350 + 1200
"""Its rank, place and domains. The index and cover of a protein of usual length, and its hits."""
_MOST_PAIRS, _FEWEST_QUERIES = 1 << 28, 256
"""Of one batch of `place_known`. In the worst case, all its pairs are hits."""


def need(points: int) -> Need:
    """Of a shard with that many points, beyond what its engine needs."""
    return Need(_BYTES_PER_POINT * points, _SPILLABLE_PER_POINT * points)


class DomainFinder:
    """It follows the clustering of the whole proteins, and starts from the profiles of that."""

    def __init__(
        self, data: Dataset, clustering: Clustering, seed: int, progress: Progress
    ) -> None:
        self._shards, self._progress = data.pool, progress
        self._known = known = Known.of(data, clustering, seed)
        self._shards.build(Residues, known.search, known.evidence, known.order)
        self._selection = PieceSelection(self._shards, known)
        self.after_pass: Callable[[], None] = lambda: None
        """To call whenever `checkpoint` could be taken."""

    @property
    def queries(self) -> int:
        return self._selection.done.queries

    def run(self) -> DomainRule:
        """Leave the domains in each shard's `Placed`, ready to be labelled by the rule."""
        done, shards, known = self._selection.done, self._shards, self._known

        def after_batch(left: int) -> None:
            self._progress.advance(known.evidence.n - left)
            self.after_pass()

        with self._progress.phase("domains", known.evidence.n):
            self._selection.run(after_batch)
            shards.build(Placed)
            choices = self._grouped(len(done.landmarks))
            sizes = np.bincount(choices.groups, shards.total(Placed.sizes, choices))
        numbers = np.argsort(np.argsort(-sizes, kind="stable"))
        families = np.where(sizes >= p.LEAST_FAMILY, numbers, -1)[choices.groups]
        constants = known.search.constants(), known.evidence, known.order.seed
        return DomainRule(probes_of(done.landmarks), choices, families, *constants)

    def _grouped(self, size: int) -> LandmarkGroups:
        if not size:
            return LandmarkGroups(np.zeros(0, np.int64), np.zeros(0, bool), Grade.RELATED)
        # Markov clustering needs a link from each landmark to itself.
        loops = Links(np.arange(size) * (size + 1), np.ones(size, np.int64))
        graph = graph_of([*self._shards.ask(Placed.links, size), loops], size)
        return LandmarkGroups(hierarchy(graph, None)[1], graph.degrees < LONE, Grade.RELATED)

    def checkpoint(self, folder: Location, prefix: str, earlier: State) -> State:
        """As `Engine.checkpoint`."""
        done, first = self._selection.done, earlier.get("batches", 0)
        stem, names = f"{prefix}-domains-{first}", {}
        parts = self._shards.ask(Residues.save, folder, stem, first)
        new = probes_of(done.landmarks[earlier.get("landmarks", 0) :])
        for name, array in probe_arrays(new).items():
            names[name] = f"{stem}-{name}.npy"
            documents.write_array(folder / names[name], array)
        state: dict[str, Any] = vars(done) | {
            "landmarks": len(done.landmarks),
            "probes": [*earlier.get("probes", []), names],
            "hits": earlier.get("hits", []) + [file for part in parts for file in part],
        }
        self._shards.condense(Residues, [_reading(folder, state)])
        return state

    def restore(self, folder: Location, state: State) -> None:
        self._shards.run(_reading(folder, state), changes=True)
        done = Selected([], *(state[it] for it in ("queries", "batches", "size", "least_rank")))
        for names in state["probes"]:
            saved = probes_in({it: documents.read_array(folder / names[it]) for it in names})
            texts, profiles = saved.queries.sequences.to_pylist(), saved.queries.profiles
            rows = zip(saved.ranks.tolist(), saved.starts.tolist(), texts, profiles, strict=True)
            done.landmarks += [Piece(rank, -1, at, text, own) for rank, at, text, own in rows]
        self._selection.done = done


def place_known(data: Dataset, rule: DomainRule, progress: Progress) -> None:
    """As `DomainFinder.run`, with the landmarks of an earlier run."""
    search, size = data.metric.search(0), len(rule.families)
    assert search
    order = Order(rule.seed, rule.landmarks.ranks)
    data.pool.build(Residues, search.with_constants(rule.search), rule.evidence, order)
    step = min(max(_FEWEST_QUERIES, _MOST_PAIRS // max(data.n, 1)), MOST_IN_BATCH)
    with progress.phase("place", size):
        for first in range(0, size, step):
            numbers = np.arange(first, min(first + step, size))
            data.pool.tell(Residues.accept, rule.landmarks[numbers], 0 * numbers, numbers)
            progress.advance(first + len(numbers))
        data.pool.build(Placed)


def _reading(folder: Location, state: State) -> Call:
    return Call.of(Residues.restore, folder, state["hits"], state["batches"])
