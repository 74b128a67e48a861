"""Rounds of tentative representatives against the serial rule."""

import os
import signal

import numpy as np
import pyarrow as pa
import pytest

import distlm
from distlm.backends.actors import ActorPool
from distlm.core.workspace import Workspace
from distlm.engines.common.keys import ranks_of
from distlm.engines.representatives import parameters
from distlm.engines.representatives.identity import Identity
from distlm.engines.representatives.threshold import no_matches
from tests.variants import random_sequence, variants


def serial(kind, sequences, identity, order):
    """Each sequence's representative, with one query at a time."""
    strings = pa.array(sequences, pa.large_string())
    visits = np.lexsort((ranks_of(strings, 0), [-len(it) for it in sequences]))
    targets = Identity(kind, identity, 0.8).prepare(strings, np.arange(len(strings)), Workspace())
    matches = no_matches(len(strings))
    for row in range(len(strings)) if order == "input" else visits:
        if matches["owner"][row] < 0:
            matches[row] = row, False, 0
            targets.offer(strings[row : row + 1], row, matches)
    return matches["owner"].tolist()


def owners(run):
    return [int(run.representatives[label]) for label in run.labels]


@pytest.fixture(autouse=True)
def small_segments(monkeypatch):
    monkeypatch.setattr(parameters, "SHORTEST_SEGMENT", 600)
    monkeypatch.setattr(parameters, "ROUTED_LETTERS", 1000)


@pytest.mark.parametrize(
    ("kind", "order", "shards", "holders"),
    [
        ("protein", "length", 3, 8),
        ("protein", "input", 8, 1),
        ("nucleotide", "length", 9, 3),
        ("nucleotide", "input", 35, 8),
    ],
)
def test_any_segments_and_routes_give_the_serial_answer(kind, order, shards, holders, monkeypatch):
    monkeypatch.setattr(parameters, "MOST_HOLDERS", holders)
    sequences = variants(kind, 0.9, 300, k=25)
    sequences += sequences[::7]
    options = {"metric": kind, "order": order, "shards": shards, "backend": "local"}
    run = distlm.cluster(sequences, identity=0.9, **options)
    assert owners(run) == serial(kind, sequences, 0.9, order)


def test_falls_that_cause_one_another_do_not_take_a_round_each(monkeypatch):
    monkeypatch.setattr(parameters, "SHORTEST_SEGMENT", 20_000)
    genome = random_sequence(np.random.default_rng(0), "nucleotide", 7000)
    windows = [genome[start : start + 100] for start in range(0, 6900, 4)]
    run = distlm.cluster(windows, identity=0.97, order="input", shards=4, backend="local")
    assert owners(run) == serial("nucleotide", windows, 0.97, "input")
    assert run.info["execution"]["rounds"] < 200


def test_an_actor_that_dies_within_a_routed_round_is_rebuilt(ray_cluster, monkeypatch):
    monkeypatch.setattr(parameters, "SHORTEST_SEGMENT", 4000)
    monkeypatch.setattr(parameters, "ROUTED_SHARDS", 2)
    sequences, run, asked = variants("protein", 0.9, 300, k=25), ActorPool.run, []

    def kill_in_the_second(pool, call, changes):
        asked.append(call.method)
        if call.method == "publish" and asked.count("publish") == 2:
            pid = pool.actors[0].handle.__ray_call__.remote(lambda _: os.getpid())
            os.kill(ray_cluster.get(pid), signal.SIGKILL)
        return run(pool, call, changes)

    monkeypatch.setattr(ActorPool, "run", kill_in_the_second)
    found = distlm.cluster(sequences, metric="protein", identity=0.9, backend="ray", shards=3)
    assert found.info["execution"]["rebuilt"] and "ask" in asked
    assert owners(found) == serial("protein", sequences, 0.9, "length")
