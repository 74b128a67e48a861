"""Kill a protein run at seeded moments, run the same command again, and compare the labels.

python benchmarks/kills.py FASTA [--moments 20] [--backend local|ray]
"""

import argparse
import json
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow.parquet as pq
from measure import measure, stay_on_this_machine
from pages import table

INTERVAL = 0.5

# The real command, with the time of every finished query noted.
_NOTING = """
import sys, time
from distlm.engines.paper.selection import LandmarkSelection as Selection
from distlm.cli.main import program

notes, query = open(sys.argv.pop(1), "a", buffering=1), Selection._query

def noted(self, t, points, data):
    query(self, t, points, data)
    print(t, time.time(), file=notes)

Selection._query = noted
program()
"""


def _queries(notes: Path) -> dict[int, float]:
    lines = notes.read_text().splitlines() if notes.exists() else []
    notes.unlink(missing_ok=True)
    return {int(t): float(when) for t, when in map(str.split, lines)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fasta")
    parser.add_argument("--moments", type=int, default=20)
    parser.add_argument("--backend", default="local")
    options, rows, failures = parser.parse_args(), [], 0
    with tempfile.TemporaryDirectory() as work:
        stay_on_this_machine(Path(work))
        out, notes = Path(work, "run"), Path(work, "queries")
        command = [sys.executable, "-c", _NOTING, str(notes), "cluster", options.fasta, "-k", "8"]
        command += ["-o", str(out), "--backend", options.backend, "--quiet"]
        command += ["--checkpoint-seconds", str(INTERVAL)]
        whole, wanted = measure(*command).seconds, pq.read_table(out / "labels")
        for seed in range(options.moments):
            shutil.rmtree(out)
            notes.unlink(missing_ok=True)
            moment = random.Random(seed).uniform(0.05, 0.97) * whole
            with subprocess.Popen(command) as process:
                time.sleep(moment)
                process.kill()
            # A run that got as far as run.json must be whole.
            finished = (out / "run.json").exists()
            premature = finished and pq.read_table(out / "labels") != wanted
            before = _queries(notes)
            measure(*command)
            repeated = [before[t] for t in sorted(before.keys() & _queries(notes).keys())]
            # The last query may be the one that was to set off the next checkpoint.
            lost = repeated[-2] - repeated[0] if len(repeated) > 1 else 0
            same = pq.read_table(out / "labels") == wanted
            total = json.loads((out / "run.json").read_text())["queries"]
            failures += premature or not same or lost > INTERVAL
            rows.append(
                [
                    f"{moment:.2f}",
                    f"{len(before)} of {total}",
                    len(repeated),
                    f"{lost:.2f}",
                    finished,
                    same,
                ]
            )
    print(
        table(
            "Killed at, s | Queries done | Repeated | Their span, s | run.json | Same labels", rows
        )
    )
    sys.exit(f"{failures} failures" if failures else 0)


if __name__ == "__main__":
    main()
