"""Project three jobs to 10 and 100 nodes, from the counts in run.json of small runs on Ray.

python benchmarks/projection.py PROTEINS.fa VECTORS.npy [JOB ...] [--write]
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from division import counted, total
from measure import stay_on_this_machine
from on_ray import growing
from pages import publish, table

NODES, CORES, BYTES_A_SECOND = (10, 100), 16, 1.25e9
_MEASURED_NODES, _MANY_SHARDS = 2, 64
_BYTES = "bytes_to_driver", "bytes_to_shards", "bytes_between_shards"


@dataclass(frozen=True)
class Job:
    options: dict[str, Any]
    largest: int
    """The fit uses this many records, and a quarter. The check has four times as many."""
    target: int


JOBS = {
    "families": Job({}, 20_000, 10_000_000),
    "identity": Job({"identity": 0.9}, 60_000, 100_000_000),
    "radius": Job({"radius": 0.2, "metric": "cosine", "recall": 0.95}, 80_000, 10_000_000),
}


def sample(source: Path, n: int, work: Path) -> Path:
    file = work / f"{n}{source.suffix}"
    if source.suffix == ".npy":
        vectors = np.load(source, mmap_mode="r")
        usable = np.flatnonzero(np.any(vectors, axis=1))
        np.save(file, vectors[np.sort(np.random.default_rng(0).permutation(usable)[:n])])
    else:
        records = source.read_bytes()[1:].split(b"\n>")
        picked = np.sort(np.random.default_rng(0).permutation(len(records))[:n])
        file.write_bytes(b"".join(b">%b\n" % records[i].rstrip() for i in picked))
    return file


def power_law(counts: dict[int, Any]) -> Callable[[str, float], float]:
    """Each count as a power of n, through its value at the largest size."""
    sizes = sorted(counts)

    def at(name: str, n: float) -> float:
        values = [counts[size][name] for size in sizes]
        power = max(np.polyfit(np.log(sizes), np.log(values), 1)[0], 0) if min(values) > 0 else 1
        return float(values[-1] * (n / sizes[-1]) ** power)

    return at


def round_seconds(address: str) -> float:
    """The driver's CPU time for each node in a round with nothing to do."""
    import distlm
    from distlm.shard.shard import Shard

    with distlm.Session(np.eye(8), address=address, shards=_MEASURED_NODES) as session:
        start = time.process_time()
        for _ in range(200):
            session._data.pool.ask(Shard.wait)
        return (time.process_time() - start) / 200 / _MEASURED_NODES


def rows_of(
    name: str, source: Path, work: Path, address: str, each_round: float
) -> tuple[list[Any], list[Any]]:
    job = JOBS[name]

    def counts(n: int, **where: Any) -> Any:
        return total(counted(sample(source, n, work), work / "run", **job.options, **where)[0])

    def both(n: int) -> Any:
        """Only Ray moves bytes. Its idle threads would blur the seconds of so small a run."""
        moved = counts(n, shards=_MEASURED_NODES, address=address)
        return dict(counts(n, shards=2, backend="local")) | {it: moved[it] for it in _BYTES}

    counts(job.largest // 4, backend="local")
    fitted = {n: both(n) for n in (job.largest // 4, job.largest)}
    many, at = counts(job.largest, backend="local", shards=_MANY_SHARDS), power_law(fitted)
    added = max(many["shard_seconds"] - at("shard_seconds", job.largest), 0)
    repeated, real = added / (_MANY_SHARDS - 2), both(n := 4 * job.largest)
    check = [
        f"{at('shard_seconds', n):.1f} / {real['shard_seconds']:.1f}",
        f"{at('driver_seconds', n):.1f} / {real['driver_seconds']:.1f}",
        f"{at('rounds', n):.0f} / {real['rounds']}",
        f"{sum(at(it, n) for it in _BYTES) / 1e6:.0f} / {sum(real[it] for it in _BYTES) / 1e6:.0f}",
    ]
    projected = []
    for nodes in NODES:
        inward, outward, between = (at(it, job.target) for it in _BYTES)
        # Each node gets every message. An exchange is taken to send all its bytes to each, too.
        moved = inward + outward / _MEASURED_NODES + between
        terms = [
            at("shard_seconds", job.target) / (nodes * CORES),
            repeated * job.target / job.largest,
            at("driver_seconds", job.target),
            at("rounds", job.target) * each_round * nodes,
            moved / BYTES_A_SECOND,
        ]
        seconds = (f"{term:,.0f}" for term in (*terms, sum(terms)))
        projected.append([name, f"{job.target:,}", nodes, *seconds])
    return [name, f"{n:,}", *check], projected


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("proteins", type=Path)
    parser.add_argument("vectors", type=Path)
    parser.add_argument("jobs", nargs="*", default=list(JOBS))
    parser.add_argument("--write", action="store_true", help="put the tables in docs/")
    asked, checks, projected = parser.parse_args(), [], []
    with tempfile.TemporaryDirectory() as work:
        stay_on_this_machine(Path(work))
        with growing() as grow:
            each_round = round_seconds(address := grow(_MEASURED_NODES))
            for name in asked.jobs:
                source = asked.vectors if name == "radius" else asked.proteins
                check, rows = rows_of(name, source, Path(work), address, each_round)
                print(check, *rows, sep="\n", file=sys.stderr)
                checks, projected = [*checks, check], projected + rows
    page = Path(__file__).parents[1] / "docs/how-it-works/performance.md" if asked.write else None
    header = "Job | Records | Shards, CPU s | Driver, CPU s | Rounds | MB moved"
    publish("check", table(header, checks), page)
    header = "Job | Records | Nodes | Divided | Repeated | Driver | Rounds | Network | Seconds"
    publish("projection", table(header, projected), page)


if __name__ == "__main__":
    main()
