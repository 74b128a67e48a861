"""What an update changed, in plain words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from distlm.core.wording import counted, with_count

_NAMED = 5


def changes(info: dict[str, Any]) -> Iterator[str]:
    """Yield a sentence each on what is new, what grew and what is linked."""
    update = info["update"]
    growth, linked = np.array(update["growth"], np.int64), update["linked"]
    k, sizes = len(growth), info["cluster_sizes"]
    added = f"The update added {counted(info['n'] - update['old_records'], 'record')}"
    if len(sizes) == k:
        yield f"{added} and no cluster."
    else:
        numbers = f"{k}" + f" to {len(sizes) - 1}" * (len(sizes) > k + 1)
        new = f"{counted(len(sizes) - k, 'cluster')} ({numbers})"
        yield f"{added} and {new}, with {counted(sum(sizes[k:]), 'member')}."
    if n_grown := int(np.count_nonzero(growth)):
        most = np.argsort(-growth, kind="stable")[: min(n_grown, _NAMED)]
        named = _some([f"{cluster} (+{growth[cluster]:,})" for cluster in most], n_grown)
        yield f"{counted(n_grown, 'old cluster')} grew: {named}."
    if linked:
        sets = [" + ".join(map(str, it[:_NAMED])) + " + ..." * (len(it) > _NAMED) for it in linked]
        what = with_count("{count} {set|sets} of old clusters, which stay apart", len(linked))
        yield f"New records link {what}: {_some(sets[:_NAMED], len(sets))}."


def _some(names: Sequence[str], total: int) -> str:
    return ", ".join(names) + f" and {total - len(names):,} more" * (total > len(names))
