"""An engine that is told the answer, for runs of any shape: many clusters, levels, no distances."""

from dataclasses import dataclass
from unittest import mock

import numpy as np
import pyarrow as pa

import distlm
from distlm.engines import base as engines
from distlm.engines.base import Clustering, Engine
from distlm.engines.common import rules
from distlm.engines.common.graph import Graph
from distlm.engines.common.levels import Levels
from distlm.engines.common.memory import Need
from distlm.shard.labels import Labels, Tally
from distlm.shard.records import Records, fetch

HOSTILE = [
    "</script><script>document.title = 'run'</script><!--",
    "<img src=x onerror=alert(1)> &amp; $\\frac$",
    "=1+1",
    "\x1b[2J\x9b\x07 \u202e escapes",
]


@dataclass(frozen=True)
class Told(rules.Rule):
    """A point's coordinates are its home and its confidence."""

    name = "told"

    def label(self, shard, landmarks):
        points = shard[Records].points if shard[Records].n_points else np.zeros((0, 3))
        return Labels(points[:, 0].astype(np.int32), points[:, 1].astype(np.float32))

    def stored(self):
        return {}, {}

    @classmethod
    def restored(cls, values, arrays):
        return cls()


rules.REGISTRY["told"] = "tests.report.planted:Told"


def planted(homes, levels, own=0, confidence=None, texts=None, edges=((), (), ()), **options):
    """A run whose records have these homes. Each home's first record is its landmark."""
    homes = np.asarray(homes)
    confidence = np.ones(len(homes)) if confidence is None else confidence
    values, landmarks = np.unique(homes, return_index=True)
    values, landmarks = values[values >= 0], landmarks[values >= 0]
    a, b, weights = (np.asarray(part, float) for part in edges)
    ends = [np.append(values, end).astype(np.int64) for end in (a, b)]
    graph = Graph(len(values), *ends, np.append(np.bincount(homes[homes >= 0]), weights))
    findings = options.pop("findings", {})

    class Planted(Engine):
        name, queries, n_landmarks = "planted", 0, 0
        add_landmarks = checkpoint = keep = restore = recut = None
        check = classmethod(lambda *_: None)
        need = classmethod(lambda *_: Need(0, 0))

        def run(self, plan):
            shards = self.data.pool
            shards.build(rules.NewPoints, None)
            tally = Tally.summed(shards.tell(rules.NewPoints.assign, Told()))
            found = "planted", landmarks, fetch(shards, landmarks), values, graph, Told(), tally
            return Clustering(*found, Levels(np.array(levels), own), findings=findings)

    columns = {"id": [f"r{row}" for row in range(len(homes))], "home": homes}
    columns |= {"confidence": confidence, "zero": np.zeros(len(homes))}
    columns |= {} if texts is None else {"text": texts}
    with mock.patch.object(engines, "engine_named", lambda _: Planted):
        how = {"columns": ["home", "confidence", "zero"], "metric": "manhattan", "backend": "local"}
        return distlm.cluster(pa.table(columns), **how | options)


def ring(k, each=1, seed=0):
    """The arguments of `planted` for k clusters in a ring, of `each` linked landmarks each."""
    rng, homes = np.random.default_rng(seed), np.arange(k * each)
    a = np.repeat(homes, 4)
    b = a // each * each + rng.integers(each, size=len(a))
    a, b = np.append(a, homes[:-each:each]), np.append(b, homes[each::each])
    weights = np.where(a // each == b // each, 1, 0.01)
    edges = np.minimum(a, b), np.maximum(a, b), weights
    records = np.append(homes, (len(homes) * rng.random(len(homes)) ** 3).astype(int))
    return {
        "homes": records,
        "levels": [homes // each // 10, homes // each],
        "own": 1,
        "edges": edges,
    }


def topics(n=400):
    """The arguments of `planted` for four subjects of falling size, in two pairs."""
    rng = np.random.default_rng(0)
    homes = rng.permutation(np.repeat(np.arange(4), np.array([4, 3, 2, 1]) * n // 10))
    subjects = ["money: exchange rate", "money: top-up", "card is lost", "card has a PIN"]
    texts = [f"The {subjects[home]} for my case{row} today" for row, home in enumerate(homes)]
    return {
        "homes": homes,
        "levels": [[0, 0, 1, 1], [0, 1, 2, 3]],
        "own": 1,
        "confidence": rng.random(len(homes)),
        "texts": texts,
        "edges": ([0, 1, 2], [1, 2, 3], [9, 1, 9]),
    }


def sentences(n, words):
    """Random texts, from a vocabulary of 30,000 made-up words of falling frequency."""
    rng = np.random.default_rng(0)
    syllables = [a + b for a in "bdfgklmnprstvz" for b in "aeiou"]
    vocabulary = np.array(["".join(row) for row in rng.choice(syllables, (30_000, 3))], object)
    picks = (len(vocabulary) ** rng.random((n, words))).astype(int)
    return [" ".join(row) for row in vocabulary[picks]]
