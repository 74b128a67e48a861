"""The index: divided among teams of shards, and thinned as selection goes on."""

import json

import numpy as np
import pytest

import distlm
from distlm.engines.families import parameters
from distlm.engines.families.forecast import Forecast
from distlm.sequences.homology.indexed import IndexedSearch
from tests.data import unequal_families
from tests.engines.families.test_families import interrupted

SEQUENCES = unequal_families(30, strays=20, change=0.7)[0]
EARLY = {"FIRST_THINNING": 4, "FEWEST_THINNED": 1, "THINNING_COST": 0, "UNSETTLED": 3}
"""With these, a small input is thinned several times."""


def thin_early(patch):
    for name, value in EARLY.items():
        patch.setattr(parameters, name, value)


@pytest.fixture(autouse=True)
def early(monkeypatch):
    thin_early(monkeypatch)


@pytest.fixture(scope="module")
def wanted():
    with pytest.MonkeyPatch.context() as patch:
        thin_early(patch)
        return distlm.cluster(SEQUENCES, backend="local", shards=1)


@pytest.fixture
def indexed(monkeypatch):
    """The number of sequences in each index that is built."""
    sizes, encode = [], IndexedSearch.encode

    def counted(search, points, workspace):
        sizes.append(len(points))
        return encode(search, points, workspace)

    monkeypatch.setattr(IndexedSearch, "encode", counted)
    return sizes


def test_thinning_shrinks_the_index_and_keeps_the_families(wanted, indexed, monkeypatch):
    distlm.cluster(SEQUENCES, backend="local", shards=5)
    assert indexed[-1] < 0.7 * len(set(SEQUENCES))
    assert len(set(SEQUENCES)) in indexed
    monkeypatch.setattr(parameters, "FIRST_THINNING", 10**6)
    assert np.mean(distlm.cluster(SEQUENCES).labels == wanted.labels) > 0.99


@pytest.mark.parametrize(
    ("shards", "constant", "value"),
    [(7, "BLOCK_RESIDUES", 25_000), (3, "MOST_IN_BATCH", 3), (9, "BATCH_RESIDUES", 4000)],
)
def test_any_teams_and_batches_give_one_answer(wanted, shards, constant, value, monkeypatch):
    monkeypatch.setattr(parameters, constant, value)
    run = distlm.cluster(SEQUENCES, backend="local", shards=shards)
    assert run.to_arrow() == wanted.to_arrow()


def test_a_thinned_run_resumes_and_assigns_as_it_ran(wanted, tmp_path, monkeypatch):
    interrupted(monkeypatch, 20, SEQUENCES, "auto", tmp_path, shards=2)
    assert json.loads((tmp_path / "_work/checkpoint.json").read_text())["thinned_at"]
    assert distlm.cluster(SEQUENCES, out=tmp_path, shards=3).to_arrow() == wanted.to_arrow()
    assert distlm.load(tmp_path).assign(SEQUENCES, shards=2).to_arrow() == wanted.to_arrow()


def test_landmarks_beyond_the_cover_search_all_again(indexed):
    run = distlm.cluster(SEQUENCES, 200, seed=3, backend="local", shards=1)
    assert indexed[-2] < indexed[-1] == len(set(SEQUENCES))
    assert run.assign(SEQUENCES).to_arrow() == run.to_arrow()


@pytest.mark.parametrize(
    ("power", "seconds_each", "minutes"), [(1, 0.1, 66), (0.5, 0.1, 62), (1, 1e-4, 0)]
)
def test_the_forecast_follows_the_growth_of_the_landmarks(power, seconds_each, minutes):
    said, landmarks = [], 0
    forecast = Forecast(said.append, lambda: landmarks * seconds_each)
    for landmarks in range(0, 40_000, 250):
        forecast.update(landmarks, (landmarks / 40_000) ** (1 / power), 10**6)
    long = "At this rate, about 40,000 landmarks cover the sequences, in an estimated"
    assert said == [f"{long} {minutes} minutes more."] * bool(minutes)
