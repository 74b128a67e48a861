"""Files as AnnData and Cell Ranger write them, and what else an HDF5 file may hold."""

import gzip
import subprocess
import sys

import anndata
import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

from distlm.sources import open_source
from tests.sources.reading import read, refusal, write
from tests.sources.writers import IDS, VECTORS, X, hdf5, saved, sparse_parts

ROWS = X.tolist()
TYPES = ["Gene Expression", "Antibody Capture", "Gene Expression"] * 2
GENES, ANTIBODIES = X[:, [0, 2, 3, 5]].tolist(), X[:, [1, 4]].tolist()


def cell_ranger(folder, prefix="", types=TYPES, suffix=".gz"):
    features = "".join(f"ENSG{i}\tname\t{kind}".strip() + "\n" for i, kind in enumerate(types))
    files = {
        "matrix.mtx": saved(scipy.io.mmwrite, sparse.coo_array(X.T.astype(int))),
        "features.tsv" if suffix else "genes.tsv": features.encode(),
        "barcodes.tsv": "".join(f"{id}\n" for id in IDS).encode(),
    }
    encode = gzip.compress if suffix else bytes
    return [write(folder / f"{prefix}{name}{suffix}", encode(it)) for name, it in files.items()]


def ten_x(path, types):
    more = {"matrix/shape": [6, 24], "matrix/barcodes": IDS, "matrix/features/feature_type": types}
    return write(path, hdf5(sparse_parts(sparse.csr_array(X), "matrix") | more))


def cells(**more):
    return anndata.AnnData(X, obs=pd.DataFrame(index=IDS), **more)


def test_only_one_type_of_feature_is_clustered(tmp_path):
    cell_ranger(tmp_path / "outs")
    features = pd.DataFrame({"feature_types": TYPES}, list("abcdef"))
    cells(var=features).write_h5ad(tmp_path / "a.h5ad")
    paths = {ten_x(tmp_path / "a.h5", TYPES): "matrix", tmp_path / "outs": "matrix"}
    for path, whole in (paths | {tmp_path / "a.h5ad": "X"}).items():
        records = read(path, [2])
        assert (records.ids, records.points) == (IDS, GENES)
        assert "Using only the 4 genes" in records.description.warnings[0]
        records = read(path, [2], columns=("Antibody Capture",))
        assert (records.ids, records.points, records.description.warnings) == (IDS, ANTIBODIES, ())
        assert read(path, [2], columns=(whole,)).points == ROWS
    assert read(ten_x(tmp_path / "a.h5", ["Peaks"] * 6), [1]).points == ROWS
    assert "'Peaks', 'Other'" in refusal(ten_x(tmp_path / "a.h5", ["Peaks", "Other"] * 3))


def test_cell_rangers_three_files_are_one_input(tmp_path):
    files = cell_ranger(tmp_path / "old", types=[""] * 6, suffix="")
    for data in (tmp_path / "old", tmp_path / "old/*", files):
        records = read(data)
        assert (records.ids, records.points, records.description.warnings) == (IDS, ROWS, ())
    assert "give the folder" in read(files[0]).description.warnings[0]
    before = open_source(files).fingerprint()
    write(files[2], "one\ntwo\n")
    assert "barcodes.tsv: has 2 lines, but" in refusal(files)
    write(files[2], "cell\n" * 24)
    assert open_source(files).fingerprint() != before

    for sample in ("GSM1_", "GSM2_"):
        cell_ranger(tmp_path / "two", sample)
    assert read(tmp_path / "two").points == GENES * 2


def test_matrix_market_with_long_comments(tmp_path):
    banner, rest = VECTORS["sparse.mtx"].split(b"\n", 1)
    content = banner + b"\n" + b"% a comment\n" * 30_000 + rest
    assert read(write(tmp_path / "a.mtx", content), [2]).points == ROWS


def test_all_that_anndata_keeps_for_each_cell(tmp_path):
    data = cells(obsp={"near": sparse.csr_matrix(X @ X.T)})
    data.obsm["scores"] = pd.DataFrame({"z": X[:, 0], "note": IDS, "a": X[:, 1]}, IDS)
    data.obs["count"] = pd.array([None, *range(1, 24)], "Int64")
    data.obs["key"] = pd.array(2**60 + np.arange(24), "Int64")
    data.write_h5ad(path := tmp_path / "a.h5ad")
    records = read(path, [2], columns=("scores",), id_column="key")
    assert (records.points, records.ids[1]) == (X[:, :2].tolist(), str(2**60 + 1))
    assert read(path, [2], columns=("near",)).points == (X @ X.T).tolist()
    assert "row 0: NaN" in refusal(path, columns=("count",))
    assert read(path, [2], columns=("count",), on_invalid="skip").points[:2] == [None, [1]]


def test_soft_links_lead_anywhere_within_the_file(tmp_path):
    write(tmp_path / "other.h5", hdf5({"x": X}))
    with h5py.File(path := write(tmp_path / "a.h5", hdf5({"runs/7/x": X})), "a") as file:
        links = {"best": "/runs/7/x", "last": "runs/7", "loop": "/loop", "up": "/", "far": "out/x"}
        file.update({name: h5py.SoftLink(target) for name, target in links.items()})
        file["out"] = h5py.ExternalLink(tmp_path / "other.h5", "/")
    for columns in (None, ("best",), ("last/x",), ("up/runs/7/x",)):
        assert read(path, [1], columns=columns).points == ROWS
    for name in ("loop", "far", "out"):
        assert "has no array" in refusal(path, columns=(name,))

    cells(layers={"counts": sparse.csr_matrix(X + 1)}).write_h5ad(path := tmp_path / "a.h5ad")
    with h5py.File(path, "a") as file:
        del file["X"]
        file["X"] = h5py.SoftLink("/layers/counts")
    assert read(path, [1]).points == (X + 1).tolist()


def test_a_fault_in_an_array_that_is_not_used_does_no_harm(tmp_path):
    broken = sparse_parts(sparse.csr_array(X), "broken")
    content = hdf5({"x": X} | broken, {"broken": {"encoding-type": "csr_matrix", "shape": (9, 6)}})
    with h5py.File(path := write(tmp_path / "a.h5", content), "a") as file:
        file.create_dataset("log", (10**6, 8), "f4", chunks=(100, 8))
        file.create_dataset("notes", (24,), "S9", chunks=(5,))
    assert read(path, columns=("x",)).points == ROWS
    assert "not all was written" in refusal(path, columns=("log",))
    assert "do not fit" in refusal(path, columns=("broken",))


@pytest.mark.slow
def test_a_process_that_has_not_loaded_the_plugins_reads_zstd(tmp_path):
    cells().write_h5ad(tmp_path / "a.h5ad", compression=hdf5plugin.FILTERS["zstd"])
    script = (
        "from distlm.sources import open_source\n"
        "print(next(open_source('a.h5ad').splits(1)[0].batches()).points.tolist())"
    )
    found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert found.strip() == str(ROWS)
