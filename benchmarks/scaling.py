"""Memory beyond the budget."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from inputs import Input
from measure import MIB
from pages import table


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
