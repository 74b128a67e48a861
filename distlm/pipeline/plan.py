"""Resolve the settings of a run into a `Plan`, once n is known."""

import math
from dataclasses import replace

from distlm.core.errors import InputError
from distlm.core.wording import counted
from distlm.engines.common.plan import Plan
from distlm.pipeline.settings import Settings


def plan_for(settings: Settings, n: int, name: str) -> Plan:
    """For the `n` points of the input called `name`. Refuses what they cannot give."""
    if settings.k != "auto" and not 1 <= settings.k <= n:
        raise InputError(
            f"{name}: k = {settings.k} is out of range: it must be from 1 to the number of "
            f"points (n_samples={n})"
        )
    plan = estimate(settings, n)
    if plan.by_theorem and plan.s_min and plan.s_min > n:
        raise InputError(
            f"alpha = {settings.alpha:g} and epsilon = {settings.epsilon:g} allow b = "
            f"{counted(plan.s_min - 1, 'bad point')}, of {n} in all. "
            "Raise alpha or lower epsilon."
        )
    for option, value in (("s_min", plan.s_min), ("n_prime", plan.n_prime)):
        if value and value > n:
            raise InputError(f"{option} = {value} is more than the {counted(n, 'point')}")
    return plan


def estimate(settings: Settings, n: int) -> Plan:
    """For a guess at n, before the input is read. It refuses nothing."""
    plan = Plan(
        n=n,
        k=None if settings.k == "auto" else max(1, settings.k),
        method=settings.method,
        seed=settings.seed,
        landmarks=settings.landmarks and min(settings.landmarks, n),
        q=settings.q and min(settings.q, n),
        s_min=settings.s_min,
        n_prime=settings.n_prime,
        min_cluster_size=settings.min_cluster_size,
        threshold=settings.threshold,
        outliers=settings.outliers,
        order=settings.order,
    )
    if settings.alpha and settings.epsilon and settings.delta:
        return _by_theorem(plan, settings.alpha, settings.epsilon, settings.delta)
    return plan


def _by_theorem(plan: Plan, alpha: float, epsilon: float, delta: float) -> Plan:
    """The first lines of Algorithm 1. b bounds a count of points, so it rounds down."""
    assert plan.k
    n, b = plan.n, math.floor((1 + 17 / alpha) * epsilon * plan.n + 1e-9)
    iterations = min(math.ceil(4 * plan.k + 16 * math.log(1 / delta)), n)
    q = min(max(1, 2 * b), n)
    return replace(plan, landmarks=iterations, q=q, s_min=b + 1, n_prime=n - b, by_theorem=True)
