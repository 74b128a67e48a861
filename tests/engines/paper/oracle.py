"""The paper's algorithms as it states them, on one whole matrix and with one heap."""

import heapq

import numpy as np


def expand_landmarks(distances, s_min, n_prime, k):
    """The pair (distance, landmark, point) at which it stops, and the components. Or None.

    Every point of an active ball counts as clustered, as in the paper's prose and proof.
    """
    heap = [(d, *pair) for pair, d in np.ndenumerate(distances) if np.isfinite(d)]
    heapq.heapify(heap)
    balls = [set() for _ in distances]
    while heap:
        pair = heapq.heappop(heap)
        balls[pair[1]].add(pair[2])
        components = []
        for landmark, ball in enumerate(balls):
            if len(ball) >= s_min:
                touched = [c for c in components if c[1] & ball]
                components = [c for c in components if not c[1] & ball]
                members = {landmark}.union(*(c[0] for c in touched))
                components.append((members, ball.union(*(c[1] for c in touched))))
        if len(components) == k and sum(len(c[1]) for c in components) >= n_prime:
            return pair, sorted(sorted(c[0]) for c in components)
    return None
