"""Most of Swiss-Prot 2014 as FASTA, from Debian's metastudent-data, read by blastdbcmd."""

import subprocess
from functools import cache
from pathlib import Path

import numpy as np

_DATABASES = Path("/usr/share/metastudent-data/dataset_201401")


def write(path: Path, size: int | None = None) -> int:
    """Write all of it, or a random sample in the same order. Returns the number of sequences."""
    records = _records()
    picked = np.sort(np.random.default_rng(0).permutation(len(records))[:size])
    path.write_text("".join(records[i] for i in picked))
    return len(picked)


@cache
def _records() -> list[str]:
    if not _DATABASES.exists():
        raise SystemExit("Swiss-Prot is missing: sudo apt install metastudent-data ncbi-blast+")
    sequences: dict[str, str] = {}
    for ontology in ("BPO", "CCO", "MFO"):
        command = ["blastdbcmd", "-db", f"{_DATABASES}/{ontology}/goasp.fasta", "-entry", "all"]
        for line in subprocess.check_output([*command, "-outfmt", "%t %s"], text=True).splitlines():
            sequences.setdefault(line.partition("|")[0], line.rpartition(" ")[2])
    return [f">{accession}\n{residues}\n" for accession, residues in sequences.items()]
