"""Which records may represent first."""

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

import distlm
from tests.data import write_fasta
from tests.variants import random_sequence

RNG = np.random.default_rng(0)
TRUE = [random_sequence(RNG, "nucleotide", 100) for _ in range(4)]
ERRORS = [it[:at] + "AC" + it[at:] for it in TRUE for at in range(20, 80, 6)]
"""They are longer than the true sequences, and further than 97% from one another."""


def chosen(run):
    return set(run._result.model.points.to_pylist())


@pytest.mark.parametrize("shards", [1, 5])
def test_copies_count_across_shards(shards):
    reads = TRUE + ERRORS + TRUE
    how = {"identity": 0.97, "shards": shards, "backend": "local"}
    assert chosen(distlm.cluster(reads, **how, order="abundance")) == set(TRUE)
    assert not chosen(distlm.cluster(reads, **how)) & set(TRUE)


@pytest.mark.parametrize("form", ["r{};size={}", "r{};size={};x=1;", "r{} 1:N:0;size={}"])
def test_sizes_count_and_are_suggested(form, tmp_path):
    headers = [form.format(i, 3 if i < len(ERRORS) else 20) for i in range(len(ERRORS + TRUE))]
    file = write_fasta(tmp_path / "a.fa", ERRORS + TRUE, headers)
    run = distlm.cluster(file, identity=0.97, order="abundance", shards=2, backend="local")
    assert (chosen(run), run.warnings) == (set(TRUE), [])
    assert "give --order abundance" in distlm.cluster(file, identity=0.97).warnings[0]
    assert not distlm.cluster(file, identity=0.97, order="length").warnings


def test_a_size_that_is_no_number_counts_once(tmp_path):
    file = write_fasta(tmp_path / "a.fa", [ERRORS[0], TRUE[0]], ["a;size=9e9", "b;size=2"])
    run = distlm.cluster(file, identity=0.97, order="abundance")
    assert chosen(run) == {TRUE[0]}
    assert "1 header has a ;size= that is not" in run.warnings[0]


@pytest.mark.parametrize(("copies", "is_suggested"), [(1, False), (3, True)])
def test_many_copies_suggest_abundance(copies, is_suggested):
    reads = [random_sequence(RNG, "nucleotide", 30) for _ in range(1500)] * copies
    run = distlm.cluster(reads, identity=1, shards=3, backend="local")
    assert any("Most records are copies" in it for it in run.warnings) == is_suggested


def test_the_input_order_goes_by_the_first_copy():
    reads = TRUE[:2] + ERRORS + TRUE
    run = distlm.cluster(reads, identity=0.97, order="input", shards=4, backend="local")
    assert chosen(run) & set(TRUE) == set(TRUE[:2])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_radius_has_orders_too(form):
    line = np.array([[1.0, 1], [2, 1], [3, 1], [4, 1], [3, 1]])
    how = {"radius": 1, "shards": 2, "backend": "local"}
    assert sorted(distlm.cluster(form(line), **how, order="input").representatives) == ["0", "2"]
    assert distlm.cluster(form(line[1:]), **how, order="abundance").k == 1
    table = pa.table({"id": ["a", "b;size=7", "c"], "x": [1.0, 2, 3]})
    assert distlm.cluster(table, **how, order="abundance").representatives == ["b;size=7"]
