"""Run the commands and snippets of each page in order, and compare a tutorial's first results.

Commands that install, deploy or benchmark are left out. tests/deploy covers `deploy/submit.sh`.
"""

import gzip
import os
import re
import shlex
import subprocess
import sys
from glob import glob
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from distlm.cli.main import main
from tests.data import ROOT, absent, blobs, modular_proteins, write_fasta

BLOCK = re.compile(r"^```(sh|python|text)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNS = re.compile(r"^(?:\.venv/bin/)?(distlm|python examples/\S+) ", re.MULTILINE)
PAGES = [
    str(page.relative_to(ROOT))
    for page in sorted([ROOT / "README.md", *ROOT.glob("docs/*/*.md")])
    if any(kind == "python" or RUNS.search(it) for kind, it in BLOCK.findall(page.read_text()))
]


def using(word):
    return [page for page in PAGES if any(word in text for _, text in blocks(page))]


def blocks(page):
    return BLOCK.findall((ROOT / page).read_text())


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """The files that the pages name, in the current folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    rng, proteins = np.random.default_rng(0), modular_proteins(50)[0]
    Path("proteins.fa.gz").write_bytes(
        gzip.compress(write_fasta(Path("in.fa"), proteins[:40]).read_bytes())
    )
    write_fasta(Path("new.fa"), proteins[40:], [f"new{i}" for i in range(10)])
    reads = ["".join(rng.choice(list("ACGT"), 150)) for _ in range(5)] * 3
    write_fasta(Path("amplicons.fa"), reads)
    Path("reads").mkdir()
    fastq = "".join(f"@r{i}\n{read}\n+\n{'I' * 150}\n" for i, read in enumerate(reads))
    Path("reads/a.fastq.gz").write_bytes(gzip.compress(fastq.encode()))
    frame = pd.DataFrame({"embedding": list(blobs(300, k=20)[0]), "text": "a question"})
    Path("build/demo").mkdir(parents=True)
    pd.DataFrame(blobs(300, k=12)[0]).add_prefix("x").to_csv("build/demo/digits.csv", index=False)
    frame.to_parquet("embeddings.parquet")
    frame.to_parquet("questions.parquet")
    np.save("fingerprints.npy", rng.random((50, 64)) < 0.2)
    return frame


def run_line(line):
    program, *words = shlex.split(line, comments=True)
    words = [it for word in words for it in (sorted(glob(word)) if "*" in word else [word])]
    for word in words:
        if word.startswith("/usr/share") and not os.path.exists(word):
            absent(f"{word} is missing: the page says how to install it")
    if program == "python":
        subprocess.run([sys.executable, ROOT / words[0], *words[1:]], check=True)
    elif "ray" in words:
        # Its private Ray must begin with this environment, and end with the command.
        subprocess.run([sys.executable, "-m", "distlm", *words], check=True)
    else:
        assert main(words) == 0, line


def run_page(page, capfd, bucket="s3://bucket"):
    names, said = {}, ""
    for kind, text in blocks(page):
        text = text.replace("s3://bucket", bucket)
        if kind == "python":
            exec(text, names)
        elif kind == "sh":
            for line in filter(RUNS.match, text.replace("\\\n", " ").splitlines()):
                run_line(line)
            said = "".join(capfd.readouterr())
        elif "tutorials" in page:
            assert text.splitlines()[0] in said


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted({*PAGES} - {*using("s3://bucket"), *using("import ray")}))
def test_page(page, inputs, capfd):
    if page.endswith("representatives.md"):
        write_fasta(Path("new.fa"), ["ACGT" * 30])
    run_page(page, capfd)


@pytest.mark.parametrize("page", using("import ray"))
def test_page_with_ray(page, inputs, capfd, ray_cluster):
    run_page(page, capfd)


@pytest.mark.parametrize("page", using("s3://bucket"))
def test_page_with_s3(page, inputs, capfd, moto, monkeypatch):
    bucket = moto.new_bucket()
    for name, value in moto.env.items():
        monkeypatch.setenv(name, value)
    with moto.fs.open(f"{bucket}/embeddings/0.parquet", "wb") as file:
        inputs.to_parquet(file)
    run_page(page, capfd, bucket)


@pytest.mark.slow
def test_the_commands_for_users_of_other_tools(inputs):
    import distlm

    found = re.findall(r"\| `(distlm[ .][^`]+)`", (ROOT / "docs/how-to/other-tools.md").read_text())
    assert len(found) == 8
    for number, text in enumerate(found):
        if text.startswith("distlm "):
            run_line(f"{text}{number}")
        else:
            eval(text, {"distlm": distlm, "X": np.stack(inputs["embedding"])})
