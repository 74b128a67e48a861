"""Seeded data of any size."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def gaussians(n: int, seed: int = 0, k: int = 20, width: int = 128) -> tuple[Any, Any]:
    """Cluster shares from Dirichlet(2), centres from N(0, 1.5^2), and unit noise."""
    random = np.random.default_rng(seed)
    shares, centres = random.dirichlet([2] * k), random.normal(0, 1.5, (k, width)).astype("f4")
    truth = random.choice(k, n, p=shares)
    points = random.standard_normal((n, width), np.float32)
    for start in range(0, n, 1 << 14):
        points[start : start + (1 << 14)] += centres[truth[start : start + (1 << 14)]]
    return points, truth


def write_parquet(path: Path, points: Any) -> None:
    vectors = pa.FixedSizeListArray.from_arrays(points.ravel(), points.shape[1])
    pq.write_table(pa.table({"vector": vectors}), path, row_group_size=1 << 16)


def write_proteins(path: Path, n: int, k: int = 8, length: int = 120, change: float = 0.5) -> Any:
    """Mutated and trimmed copies of k random proteins. Return each one's family."""
    random = np.random.default_rng(0)
    letters = np.frombuffer(b"ARNDCQEGHILKMFPSTWYV", np.uint8)
    roots, truth = random.choice(letters, (k, length)), random.integers(k, size=n)
    with path.open("wb") as file:
        for start in range(0, n, 1 << 14):
            rows = roots[truth[start : start + (1 << 14)]]
            rows = np.where(
                random.random(rows.shape) < change, random.choice(letters, rows.shape), rows
            )
            for i, cut in enumerate(random.integers(length // 3, size=len(rows))):
                file.write(b">s%d\n%s\n" % (start + i, rows[i, cut:].tobytes()))
    return truth


def touching(n: int, seed: int = 0, k: int = 500, width: int = 384) -> tuple[Any, Any]:
    """Unit vectors like those of texts: unequal groups in families, which touch within a family.

    Families and groups are Gaussian in 32 dimensions, which are turned into `width` and blurred.
    """
    random, inner = np.random.default_rng(seed), 32
    families = random.normal(0, 1.2, (max(k // 20, 1), inner))
    centres = random.choice(families, k) + random.normal(0, 0.8, (k, inner))
    turn = np.linalg.qr(random.normal(size=(width, inner)))[0].T.astype("f4")
    truth = random.choice(k, n, p=random.dirichlet([3] * k))
    points = np.empty((n, width), np.float32)
    for start in range(0, n, 1 << 14):
        means = centres[truth[start : start + (1 << 14)]]
        block = random.normal(means, 0.8).astype("f4") @ turn
        block += 0.2 * random.standard_normal(block.shape, np.float32)
        points[start : start + len(block)] = block / np.linalg.norm(block, axis=1, keepdims=True)
    return points, truth
