"""Simulated input files, written once, and the whole command on them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow.parquet as pq
import simulated
from measure import DISTLM, Measurement, measure, prefault

_GROUPS = 100
"""In an input whose run is told no k."""


@dataclass(frozen=True)
class Finished:
    measured: Measurement
    info: dict[str, Any]
    labels: Any


@dataclass(frozen=True)
class Input:
    kind: Literal["vectors", "proteins"]
    n: int
    k: int | Literal["auto"] = "auto"
    """As the run is told it."""
    width: int = 128

    def __str__(self) -> str:
        shape = "proteins" if self.kind == "proteins" else f"x {self.width}"
        k = "no k" if self.k == "auto" else f"k = {self.k}"
        return f"{self.n:,} {shape}, {k}"

    def file(self, work: Path) -> Path:
        groups = _GROUPS if self.k == "auto" else self.k
        stem = work / f"{self.kind}-{self.n}-{groups}-{self.width}"
        file = stem.with_suffix(".fa" if self.kind == "proteins" else ".parquet")
        if not stem.with_suffix(".npy").exists():
            if self.kind == "proteins":
                truth = simulated.write_proteins(file, self.n, groups)
            else:
                points, truth = simulated.gaussians(self.n, k=groups, width=self.width)
                simulated.write_parquet(file, points)
            np.save(stem, truth)
        return file

    def truth(self, work: Path) -> Any:
        return np.load(self.file(work).with_suffix(".npy"))

    def command(self, work: Path, *flags: Any) -> Finished:
        file, out = self.file(work), work / "run"
        prefault(2 * file.stat().st_size)
        found = measure(*DISTLM, "cluster", file, "-k", self.k, "-o", out, "--overwrite", *flags)
        labels = pq.read_table(out / "labels")["cluster"].to_numpy()
        return Finished(found, json.loads((out / "run.json").read_text()), labels)
