"""What the user asks for: `Settings` decide the labels, and `Execution` never does."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any

from distlm.core.errors import InputError
from distlm.core.wording import counted
from distlm.engines.paper import methods

BACKENDS = ("auto", "local", "ray")
ORDERS = ("length", "abundance", "input")
_COVERAGE = 0.8


@dataclass(frozen=True)
class Settings:
    k: Any
    """A whole number, or "auto"."""
    metric: Any = None
    method: str = "auto"
    landmarks: int | None = None
    seed: int = 0
    q: int | None = None
    s_min: int | None = None
    n_prime: int | None = None
    alpha: float | None = None
    epsilon: float | None = None
    delta: float | None = None
    min_cluster_size: int | None = None
    identity: Any = None
    """A share, as is `coverage`. Both may be given as 0.97, 97 or "97%"."""
    coverage: Any = None
    radius: float | None = None
    outliers: bool = False
    recall: Any = None
    """A share."""
    order: str | None = None
    domains: bool = False

    def __post_init__(self) -> None:
        _one_of("method", self.method, tuple(methods.REGISTRY))
        if not (isinstance(self.k, str) and self.k == "auto"):
            # Its range is checked beside n, so that the message can give both numbers.
            _whole(self, "k", -math.inf, required=True)
        _whole(self, "seed", 0, 2**63 - 1, required=True)
        _whole(self, "landmarks", 1)
        for name in ("q", "s_min", "n_prime", "min_cluster_size"):
            _whole(self, name, 1)
        for name, high in (("alpha", math.inf), ("epsilon", 1), ("delta", 1)):
            _between(self, name, high)
        self._check_threshold()
        for name in ("outliers", "domains"):
            if (value := getattr(self, name)) not in (False, True):
                raise InputError(f"{name} must be True or False, not {value!r}")
            object.__setattr__(self, name, bool(value))
        theory = [value is not None for value in (self.alpha, self.epsilon, self.delta)]
        if any(theory) and not (all(theory) and self.method == "paper"):
            raise InputError("alpha, epsilon and delta go together, with method 'paper'")
        if any(theory) and (self.q or self.s_min or self.n_prime or self.landmarks):
            raise InputError(
                "alpha, epsilon and delta set q, s_min, n_prime and landmarks: give only one set"
            )
        if self.method == "graph" and (self.s_min or self.n_prime):
            raise InputError("s_min and n_prime belong to the methods 'paper', 'expand' and 'auto'")
        if self.method == "paper" and self.k == "auto":
            raise InputError("method 'paper' needs a number for k")
        if self.landmarks and self.k != "auto" and self.landmarks < self.k:
            raise InputError(
                f"{counted(self.landmarks, 'landmark')} cannot give k = {self.k} clusters"
            )

    @property
    def threshold(self) -> dict[str, float]:
        """The identity and coverage, or the radius and any recall, or nothing."""
        given = {"identity": self.identity, "coverage": self.coverage, "radius": self.radius}
        given["recall"] = self.recall
        return {name: value for name, value in given.items() if value is not None}

    def _check_threshold(self) -> None:
        if self.identity is None and self.coverage is not None:
            raise InputError("--coverage belongs to --identity, which is not given")
        if self.recall is not None:
            if self.radius is None:
                raise InputError("--recall belongs to --radius, which is not given")
            object.__setattr__(self, "recall", _share("recall", self.recall))
        if self.order is not None:
            _one_of("order", self.order, ORDERS)
            if not self.threshold:
                raise InputError("--order belongs to --identity or --radius, and neither is given")
        if self.identity is not None and self.radius is not None:
            raise InputError("--identity and --radius are two thresholds: give only one")
        if self.identity is not None:
            coverage = _COVERAGE if self.coverage is None else self.coverage
            object.__setattr__(self, "identity", _share("identity", self.identity))
            object.__setattr__(self, "coverage", _share("coverage", coverage))
        elif (radius := self.radius) is not None:
            is_number = isinstance(radius, numbers.Real) and not isinstance(radius, bool)
            if not (is_number and 0 <= radius < math.inf):
                raise InputError(f"radius must be a distance of 0 or more, not {radius!r}")
            object.__setattr__(self, "radius", float(radius))
        else:
            return
        others = {"-k": self.k != "auto", "--method": self.method != "auto"}
        others["--outliers"] = self.outliers
        for name in ("landmarks", "q", "s_min", "n_prime", "alpha", "epsilon", "delta"):
            others[f"--{name.replace('_', '-')}"] = getattr(self, name) is not None
        if other := next((flag for flag, is_given in others.items() if is_given), None):
            raise InputError(
                f"--{next(iter(self.threshold))} and {other} do not go together: the threshold "
                "alone decides the clusters and their number. Give one of the two."
            )


@dataclass(frozen=True)
class Execution:
    backend: str = "auto"
    address: str | None = None
    shards: int | None = None
    memory: Any = None
    """Bytes for each machine, or a text such as "8G"."""
    scratch: str | None = None
    placement_timeout: float = 300.0
    checkpoint_seconds: float = 30.0
    overwrite: bool = False
    keep_distances: bool = False
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _one_of("backend", self.backend, BACKENDS)
        _whole(self, "shards", 1, 10_000)
        _between(self, "placement_timeout", math.inf)
        _between(self, "checkpoint_seconds", math.inf)
        if self.backend == "local" and self.address:
            raise InputError("an address needs the backend 'ray' or 'auto', not 'local'")
        if self.memory is not None:
            object.__setattr__(self, "memory", _bytes(self.memory))


def take_fields(kind: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Remove from `options`, and return, those that are fields of a dataclass."""
    return {item.name: options.pop(item.name) for item in fields(kind) if item.name in options}


def _one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")


def _whole(
    owner: Any, name: str, low: float, high: float = math.inf, required: bool = False
) -> None:
    value = getattr(owner, name)
    if value is None and not required:
        return
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        limits = f"at least {low}" if high == math.inf else f"from {low} to {high}"
        raise InputError(f"{name} must be {limits}, not {value}")
    object.__setattr__(owner, name, int(value))


def _between(owner: Any, name: str, high: float) -> None:
    if (value := getattr(owner, name)) is None:
        return
    if not isinstance(value, numbers.Real) or not 0 < float(value) < high:
        limit = "" if high == math.inf else f" and below {high}"
        raise InputError(f"{name} must be above 0{limit}, not {value!r}")
    object.__setattr__(owner, name, float(value))


def _share(name: str, value: Any) -> float:
    """A number above 1 is a percentage. It is read in decimal, so that 97.3 is 0.973 exactly."""
    found = re.fullmatch(r"(\d{1,3}\.?\d*|\.\d+) ?(%?)", str(value).strip())
    share = Decimal(found[1] if found else 0)
    share /= 100 if found and (found[2] or share > 1) else 1
    if not 0 < share <= 1:
        raise InputError(
            f"{name} must be above 0 and at most 100%, such as 0.97, 97 or 97%, not {value!r}"
        )
    return float(share)


def _bytes(value: Any) -> int:
    found = re.fullmatch(r"(\d+\.?\d*) ?([KMGT]?)(?:I?B)?", str(value).strip().upper())
    size = int(float(found[1]) * 1024 ** " KMGT".index(found[2] or " ")) if found else 0
    if not size:
        raise InputError(f"memory must be a size such as 512M or 8G, not {value!r}")
    return size
