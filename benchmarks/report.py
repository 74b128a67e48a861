"""The size and speed of the report for very many clusters, beside that for few.

    python -m benchmarks.report [CLUSTERS...]

The labels are planted, in six levels, so that no time goes into clustering. Each record has a text
of about 30 words that are drawn at random, and so compress worse than real ones. It needs Chromium.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import distlm
from tests.report.browser import ROWS, chromium, opened
from tests.report.planted import planted, ring, sentences


def make(k: int, folder: Path) -> None:
    shape = ring(k, each=2)
    homes = np.arange(2 * k)
    coarser = [homes // 2 * 10 // factor for factor in (100, 14, 12, 11)]
    shape |= {"levels": [*coarser, homes // 2, homes], "own": 4}
    run = planted(**shape, texts=sentences(len(shape["homes"]), 30), out=folder)
    print(
        f"{run.n:,} records, levels {run.levels}: written in {run.info['seconds']['write']:.1f} s"
    )
    for name in ("describe", "report"):
        start = time.perf_counter()
        getattr(distlm.load(folder), name)()
        print(f"  {name}: {time.perf_counter() - start:.1f} s")


def browse(file: Path) -> None:
    print(f"  page: {file.stat().st_size / 1e6:.1f} MB")
    drawn = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
    with chromium() as browser, opened(browser, file) as page:
        page.wait_for_selector(ROWS)
        print(f"  usable: {page.evaluate(drawn + '.then(() => performance.now())') / 1000:.2f} s")
        actions = {
            "search": lambda: page.fill("#search", "ba"),
            "clear": lambda: page.fill("#search", ""),
            "sort": lambda: page.click("th[data-by=name]"),
            "level": lambda: page.click("#levels button"),
        }
        for name, action in actions.items():
            start = time.perf_counter()
            action()
            page.evaluate(drawn)
            print(f"  {name}: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    for clusters in map(int, sys.argv[1:] or (100, 50_000)):
        with tempfile.TemporaryDirectory() as name:
            make(clusters, Path(name))
            browse(Path(name, "report.html"))
