"""Seeded mixtures of Gaussians that lie apart, with the sizes, copies and strays of real data."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from distlm.core.points import Array

SIZES = ("equal", "zipf", "dominant")
WIDTHS = (1, 2, 3, 8, 16, 64, 128, 384, 768)
COPIES = ("none", "none", "pile", "rows", "rounded")


@dataclass(frozen=True)
class Mixture:
    sizes: str = "equal"
    groups: int = 10
    mean_size: int = 100
    width: int = 16
    unequal: float = 1.0
    """The widest group's spread over the narrowest's."""
    apart: float = 3.0
    """The least distance of two centres, in diameters of the widest group."""
    copies: str = "none"
    """A far `pile` of one row, `rows` that repeat, or values `rounded` to the least spread."""
    strays: float = 0.0
    """As a share of the other records."""
    seed: int = 0

    @classmethod
    def drawn(cls, seed: int, most_groups: int = 10_000, most_values: int = 4_000_000) -> "Mixture":
        random = np.random.default_rng([seed, 1])

        def logarithmic(low: float, high: float) -> int:
            return round(float(np.exp(random.uniform(np.log(low), np.log(high)))))

        groups = logarithmic(2, most_groups)
        mean_size = logarithmic(3, max(4, min(1000, 3 * most_groups // groups)))
        widths = [it for it in WIDTHS if it * groups * mean_size <= most_values]
        return cls(
            *(str(random.choice(SIZES)), groups, mean_size, int(random.choice(widths))),
            *(float(random.choice([1, 1, 3, 10])), float(random.choice([2, 3, 5]))),
            *(str(random.choice(COPIES)), float(random.choice([0, 0, 0.002, 0.02])), seed),
        )

    def sample(self) -> tuple[Array, Array]:
        """The points in random order, and their groups. A stray has -1."""
        random = np.random.default_rng([self.seed, 2])
        truth = np.repeat(np.arange(self.groups), self._sizes())
        spreads = self.unequal ** -random.random(self.groups)
        centres = self._centres(random, self.groups + 1 + round(self.strays * len(truth)))
        noise = random.standard_normal((len(truth), self.width), np.float32)
        points = np.vstack([centres[truth] + noise * spreads[truth, None], centres[self.groups :]])
        truth = np.concatenate([truth, [self.groups], np.full(len(points) - len(truth) - 1, -1)])
        times = np.ones(len(truth), np.int64)
        if self.copies == "rows":
            times[truth >= 0] = random.geometric(0.5, np.sum(truth >= 0))
        times[truth == self.groups] = (self.copies == "pile") * max(len(truth) // 2, 20)
        if self.copies == "rounded":
            points = np.round(points * self.unequal)
        rows = random.permutation(np.repeat(np.arange(len(truth)), times))
        return points[rows].astype(np.float32), truth[rows]

    def _sizes(self) -> Array:
        total = self.groups * self.mean_size
        if self.sizes == "zipf":
            shares = 1 / np.arange(1, self.groups + 1)
            return np.maximum(total * shares / shares.sum(), 2).astype(np.int64)
        if self.sizes == "dominant":
            small = max(self.mean_size // 20, 2)
            return np.array([total, *[small] * (self.groups - 1)])
        return np.full(self.groups, self.mean_size)

    def _centres(self, random: np.random.Generator, count: int) -> Array:
        """Uniform in a cube, and none too near another. The cube grows until they fit."""
        least = self.apart * (np.sqrt(2 * self.width) + 4)
        side = least * max(2 * count ** (1 / self.width) - 1.5, 3.5 / np.sqrt(self.width))
        if self.width > 16:
            # Distances hardly vary here, so a margin does what the search would.
            return random.uniform(0, least * 4 / np.sqrt(self.width), (count, self.width))
        centres = np.empty((0, self.width))
        while len(centres) < count:
            centres = np.vstack([centres, random.uniform(0, side, (count, self.width))])
            near = cKDTree(centres).query_pairs(least, output_type="ndarray")
            centres, side = np.delete(centres, near[:, 1], axis=0), side * 1.05
        return random.permutation(centres[:count])
