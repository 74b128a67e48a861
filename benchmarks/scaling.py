"""How the costs grow: with ten times the points, with more nodes, and beyond the memory budget."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from inputs import Finished, Input
from measure import MIB
from on_ray import Rounds, rounds_by_nodes
from pages import table
from workloads import error

SMALL = Input("vectors", 400_000, 20), Input("vectors", 100_000), Input("proteins", 50_000)
"""Each is also run with ten times the points."""
_NODES, _CORES_EACH, _POINTS = 100, 16, 10**9


def growth(work: Path) -> str:
    sizes, nodes, projected = [], [], []
    by_nodes = rounds_by_nodes(work, list(SMALL))
    for small in SMALL:
        runs = {data: data.command(work) for data in (small, replace(small, n=10 * small.n))}
        for data, run in runs.items():
            wrong = f"{error(data.truth(work), run.labels):.2%}"
            counts = run.info["queries"], run.info["execution"]["rounds"]
            sizes_of = (
                f"{x / MIB:,.0f}" for x in (data.file(work).stat().st_size, run.measured.peak)
            )
            sizes.append([data, *counts, wrong, f"{run.measured.seconds:.1f}", *sizes_of])
        for it in by_nodes[small]:
            times = (f"{1000 * seconds:.1f}" for seconds in (it.driver_seconds, it.empty_seconds))
            nodes.append([small, it.nodes, it.count, f"{it.bytes_to_driver / MIB:.1f}", *times])
        projected.append(_projection(runs, by_nodes[small]))
    headers = (
        "Input | Queries | Rounds | Error | Seconds | File, MiB | Peak, MiB",
        "Input | Nodes | Rounds | To the driver, MiB | Driver's CPU a round, ms | Empty round, ms",
        "Fitted to | Fixed, s | Core-seconds a million points | A round, ms | "
        "Projected: work, s | Projected: rounds, s | Projected: total, s",
    )
    return "\n\n".join(map(table, headers, (sizes, nodes, projected)))


def _projection(runs: dict[Input, Finished], rounds: list[Rounds]) -> list[Any]:
    """Seconds = fixed + cost x n / cores + rounds x (a + b x nodes)."""
    from distlm.core.machine import cpus

    slope, fixed = np.polyfit(
        [it.n for it in runs], [it.measured.seconds for it in runs.values()], 1
    )
    costs = [it.driver_seconds + it.empty_seconds for it in rounds]
    each, base = np.polyfit([it.nodes for it in rounds], costs, 1)
    large, run = list(runs.items())[-1]
    work = slope * cpus() * _POINTS / (_NODES * _CORES_EACH)
    waiting = run.info["execution"]["rounds"] * (base + each * _NODES)
    fits = (
        f"{fixed:.1f}",
        f"{slope * cpus() * 1e6:.1f}",
        f"{1e3 * base:.1f} + {1e3 * each:.2f} a node",
    )
    return [large, *fits, *(f"{x:.0f}" for x in (work, waiting, fixed + work + waiting))]


def spill(work: Path) -> str:
    rows = []
    for data, budget in (
        (Input("vectors", 2_000_000, 20), 512),
        (Input("proteins", 10**6, 8), 128),
    ):
        fixed = replace(data, n=2000).command(work, "--landmarks", 120).measured.anonymous
        free, tight = data.command(work), data.command(work, "--memory", f"{budget}M")
        beyond = (run.measured.anonymous - fixed for run in (free, tight))
        sizes = (f"{size / MIB:,.0f}" for size in (budget * MIB, fixed, *beyond))
        times = f"{tight.measured.seconds:.1f} against {free.measured.seconds:.1f}"
        rows.append(
            [data, *sizes, times, "yes" if np.array_equal(free.labels, tight.labels) else "NO"]
        )
    header = "Input | `--memory`, MiB | Fixed cost, MiB | Beyond it with no limit, MiB | "
    return table(header + "With the limit, MiB | Seconds, against no limit | Same labels", rows)
