"""cluster_job.py runs in deploy/, and custom_metric.py in metrics/."""

import os
import re
import runpy
import subprocess
import sys

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import distlm
from tests.data import ROOT, labelled_proteins, write_fasta


def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_digits(tmp_path):
    example("digits.py", tmp_path)
    run = distlm.cluster(tmp_path / "digits.csv", 10)
    assert run.score(tmp_path / "digits.truth.tsv").error < 0.2


def test_protein_walk_through(tmp_path):
    ids, sequences, truth = labelled_proteins("pfam/pfam-03", 3000)
    (tmp_path / "truth.tsv").write_text("".join(map("{}\t{}\n".format, ids, truth)))
    fasta = write_fasta(tmp_path / "a.fa", sequences, ids)
    said = example("proteins.py", fasta, tmp_path / "out", tmp_path / "truth.tsv")
    assert said.startswith("8 families")
    assert "known families: 0." in said
    assert said.endswith(f"{list(range(8))}\n")


def embeddings_folder(folder):
    """2,000 rows, of which 500 are distinct."""
    rng = np.random.default_rng(0)
    points = np.tile(rng.normal(size=(500, 32)), (4, 1)) + rng.normal(size=(2000, 32)) / 100
    frame = pd.DataFrame({"embedding": list(points), "original": np.arange(2000) % 500})
    folder.mkdir()
    for start in (0, 1000):
        frame[start : start + 1000].to_parquet(folder / f"{start}.parquet", index=False)
    return folder


def test_deduplicate(tmp_path):
    said = example("deduplicate.py", embeddings_folder(tmp_path / "in"), tmp_path)
    assert said.startswith("Kept 500 of 2,000 rows")
    assert sorted(pd.read_parquet(tmp_path / "unique")["original"]) == list(range(500))


def test_deduplicate_from_ray_data(ray_cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", str(embeddings_folder(tmp_path / "in")), str(tmp_path)])
    runpy.run_path(ROOT / "examples/deduplicate_ray_data.py")
    assert "Kept 500 of 2,000 rows" in capsys.readouterr().out
    assert sorted(pd.read_parquet(tmp_path / "unique")["original"]) == list(range(500))


def executed(name, folder):
    """The outputs of a notebook."""
    notebook = nbformat.read(ROOT / "examples" / name, as_version=4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def test_texts_to_topics(tmp_path, monkeypatch):
    if not (fetched := ROOT / "build/huggingface/fetched").exists():
        missing = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        missing("the embedding model is missing: `make dev` fetches it")
    monkeypatch.setenv("HF_HOME", str(fetched.parent))
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    outputs = executed("texts_to_topics.ipynb", tmp_path)
    said = "".join(output.get("text", "") for output in outputs)
    assert re.search("low-pass filter: .*filter", said) and re.search("kind: .*bessel", said)
    kept, n = map(int, re.search(r"(\d+) of (\d+) texts remain", said).groups())
    assert n / 2 < kept < n and (tmp_path / "topics.png").exists()
    assert outputs[-1]["data"]["text/html"].startswith("<iframe")


def test_notebook(moto, tmp_path, monkeypatch):
    bucket = moto.new_bucket()
    for name, value in (moto.env | {"DISTLM_BUCKET": bucket}).items():
        monkeypatch.setenv(name, value)
    outputs = executed("s3_to_report.ipynb", tmp_path)
    shown = [output.get("data", {}) for output in outputs]
    assert any("application/vnd.jupyter.widget-view+json" in data for data in shown)
    assert any("data:image/" in data.get("text/html", "") for data in shown)
    assert any("error 0.0%" in output.get("text", "") for output in outputs)
    run = distlm.load(f"{bucket}/distlm-example/run", moto.options)
    assert (run.k, run.info["execution"]["backend"]) == (7, "ray")
    assert moto.fs.exists(f"{bucket}/distlm-example/run/report.html")
