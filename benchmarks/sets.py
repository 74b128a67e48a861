"""The labelled public sets. Each data file has a NAME.truth.tsv.gz of ids and classes beside it."""

import gzip
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from distlm.core.points import Array

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class LabelledSet:
    file: Path

    @property
    def name(self) -> str:
        return self.file.name.partition(".")[0]

    @property
    def n(self) -> int:
        return len(self.classes)

    @property
    def k(self) -> int:
        return int(self.classes.max()) + 1

    @cached_property
    def ids(self) -> list[str]:
        if self.file.name.endswith(".fa.gz"):
            return [record[0].split()[0] for record in self._fasta()]
        return [line.partition(",")[0] for line in _text(self.file).splitlines()[1:]]

    @cached_property
    def classes(self) -> Array:
        """Numbered from 0, in the order of the data file."""
        lines = _text(self.file.with_name(f"{self.name}.truth.tsv.gz")).splitlines()
        truth = dict(line.split("\t") for line in lines)
        return np.unique([truth[name] for name in self.ids], return_inverse=True)[1]

    def sequences(self) -> Array:
        return np.array(["".join(record[1:]) for record in self._fasta()], object)

    def vectors(self) -> Array:
        return np.array([line.split(",")[1:] for line in _text(self.file).splitlines()[1:]], float)

    def _fasta(self) -> list[list[str]]:
        return [record.splitlines() for record in f"\n{_text(self.file)}".split("\n>")[1:]]


def find(folder: Path, pattern: str) -> list[LabelledSet]:
    if not (files := sorted(folder.glob(pattern))):
        raise SystemExit(f"{folder} holds no {pattern}. Name the data's folder with --data.")
    return [LabelledSet(file) for file in files]


def _text(file: Path) -> str:
    return gzip.decompress(file.read_bytes()).decode()
