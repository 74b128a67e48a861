"""What a method promises: from the landmark graphs, a rule that labels any point."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from distlm.engines.paper.expand import Expansion
from distlm.engines.paper.graphs import LandmarkGraphs
from distlm.engines.paper.rule import Vote


@dataclass(frozen=True)
class Request:
    """What a method is asked for. It chooses what is None."""

    k: int
    seed: int
    s_min: int | None = None
    n_prime: int | None = None


@dataclass(frozen=True)
class Cut:
    """The landmarks in k groups."""

    method: str
    rule: Vote
    conductance: float
    parameters: dict[str, Any] = field(default_factory=dict)
    """Those that the method settled on."""
    expansion: Expansion | None = None
    is_final: bool = False
    """Whether no cut should replace it for leaking less, since it used more than the graphs."""
    comparison: dict[str, Any] = field(default_factory=dict)
    """If it won over other cuts: each method's ``leakage``, and their ``agreement``."""


class Method(Protocol):
    def __call__(self, graphs: LandmarkGraphs, request: Request) -> Cut:
        """Group the landmarks, or raise `NoClusterError`."""


def trivial_cut(graphs: LandmarkGraphs, k: int, method: str) -> Cut | None:
    """The only cut, if there is one group or one for each landmark."""
    if k not in (1, graphs.size):
        return None
    groups = np.arange(graphs.size) % k
    return Cut(method, Vote(groups), graphs.conductance(groups))
