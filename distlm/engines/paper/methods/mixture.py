"""A mixture model for remote homologs, where most pairs of a group score no better than chance.

Weak signs then have to be added up: alignment scores over a whole group, length and composition.
Several spectral cuts each start a mixture model of those three, and the likeliest fit is kept.
Close relatives are nearly one observation, so they hardly vouch for each other. Otherwise
splitting a superfamily into its families would always look best.
"""

import numpy as np

from distlm.core.errors import NoClusterError
from distlm.core.points import Array, Ints
from distlm.engines.paper import parameters
from distlm.engines.paper.graphs import LandmarkGraphs
from distlm.engines.paper.kmeans import kmeans
from distlm.engines.paper.methods.base import Cut, Request
from distlm.engines.paper.neighbours import Weighting
from distlm.engines.paper.rule import Vote


def cut(graphs: LandmarkGraphs, request: Request) -> Cut:
    """For proteins with no clear graph, of which the landmarks alone are a fair sample."""
    k, scale, groups = request.k, graphs.scale, None
    if (
        scale.vote
        and parameters.MIXTURE_LEAST_SHARE * graphs.n
        <= graphs.size
        <= parameters.MIXTURE_MOST_LANDMARKS
    ):
        values = graphs.spectrum(0, 2 * k).values
        is_clear = values[k] > parameters.CLEAR_STEP * (values[k - 1] + parameters.EIGENVALUE_FLOOR)
        if not is_clear and (features := scale.mixture_features(graphs.points, graphs.between)):
            groups = Mixture(*features).groups(k, request.seed)
    if groups is None or not scale.vote:
        raise NoClusterError("the mixture model does not apply, or lost a group")
    rule = Vote(groups, Weighting(*scale.vote), pinned=tuple(range(graphs.size)))
    return Cut("graph", rule, graphs.conductance(groups), {"weighting": "mixture"}, is_final=True)


class Mixture:
    def __init__(self, significance: Array, counts: Array) -> None:
        """`significance` is in bits above chance, and `counts` has one column for each residue."""
        self._bits = bits = np.clip(np.maximum(significance, significance.T), 0, 99)
        lengths = np.maximum(counts.sum(axis=1), 1)
        self._lengths = np.log2(lengths) - np.log2(lengths).mean()
        # After a square root, sampling noise is the same for every residue: 1 / (4 x length).
        roots = np.sqrt(counts / lengths[:, None])
        self._noise = 0.25 / lengths
        roots -= roots.mean(axis=0)
        self._overlap = roots @ roots.T

        self._close = (bits > parameters.CLOSE_BITS).astype(np.float64)
        np.fill_diagonal(self._close, 1)
        self._say = say = 1 - 0.8 * self._close
        np.fill_diagonal(say, 0)
        weak = np.minimum(bits, 6)
        weak -= ((weak * say).sum(axis=1) / say.sum(axis=1))[:, None]
        odds = np.exp(0.55 * np.minimum(bits, parameters.CLOSE_BITS))
        self._signs = say * np.array([np.ones_like(say), odds, weak, self._overlap])

    def groups(self, k: int, seed: int) -> Ints | None:
        """None if every fit lost a group."""
        size = len(self._bits)
        fits: list[tuple[float, Ints]] = []
        for discount in (1.0, 0.3):
            values, vectors, degrees = self._spectrum(discount)
            for extra in np.linspace(0, k, 12 if size <= 600 else 3):
                used = min(k + round(extra), size)
                rows = vectors[:, :used] * np.minimum(1, values[k - 1] / values[:used])
                rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
                fits.append(self._fit(kmeans(rows, degrees, k, seed + len(fits), starts=2), k))
        whole = [fit for fit in fits if len(np.unique(fit[1])) == k]
        return max(whole, key=lambda fit: fit[0])[1] if whole else None

    def _spectrum(self, discount: float) -> tuple[Array, Array, Array]:
        """Of a graph in which evidence saturates, and close relatives' links are discounted."""
        own = np.diag(self._overlap) - 19 * self._noise
        unlike = own[:, None] + own - 2 * self._overlap
        bits = self._bits - 3 * np.abs(self._lengths[:, None] - self._lengths) - 30 * unlike
        np.fill_diagonal(bits, -99)
        np.fill_diagonal(bits, bits.max(axis=1))
        weights = 1.5 * np.logaddexp(0, (bits - 2) / 1.5) + 1e-9
        weights /= 1 + weights / 3
        weights *= (
            bits
            >= np.sort(bits, axis=1)[
                :, -min(parameters.MIXTURE_NEIGHBOURS, len(bits) // 2 + 1), None
            ]
        )
        weights /= weights.sum(axis=1, keepdims=True)
        links = weights.T @ weights * (1 - (1 - discount) * self._close)
        scale = (links.sum(axis=1) + 0.1 * links.sum(axis=1).mean()) ** -0.5
        values, vectors = np.linalg.eigh(links * np.outer(scale, scale))
        return 1 - values[::-1], vectors[:, ::-1], weights.sum(axis=0)

    def _fit(self, groups: Ints, k: int) -> tuple[float, Ints]:
        """Damped expectation-maximisation, in which no sequence is evidence for itself."""
        members, family = np.eye(k)[groups], np.sqrt(self._close.sum(axis=1, keepdims=True))
        for _ in range(parameters.MIXTURE_STEPS):
            likelihoods = self._close @ self._log_likelihoods(members) / family
            best = likelihoods.max(axis=1, keepdims=True)
            odds = np.exp(likelihoods - best)
            whole = odds.sum(axis=1, keepdims=True)
            members = (members + odds / whole) / 2
        return float(np.sum((best + np.log(whole)) / family)), members.argmax(axis=1)

    def _log_likelihoods(self, members: Array) -> Array:
        """Shape (sequences, groups). The small numbers in denominators are priors' weights."""
        size, odds, weak, overlap = self._signs @ members
        prior = members.sum(axis=0) + 3
        by_scores = np.log((odds + 3) / (size + 1)) + 6 * weak / (size + 5)

        lengths = self._lengths[:, None]
        squares = (lengths - self._say @ (members * lengths) / (size + 1)) ** 2
        variance = ((members * squares).sum(axis=0) + 0.3) / prior
        # Student's t, since a domain can have a long insertion.
        by_length = -0.5 * np.log(variance) - 3 * np.log1p(squares / variance / 4)

        overlap /= size + 3
        centre = (members * overlap).sum(axis=0) / prior
        by_composition = 0.35 * (overlap - centre / 2) / (self._noise[:, None] + 0.0008)
        return by_scores + by_length + by_composition + 0.75 * np.log(size + 1)
