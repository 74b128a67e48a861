"""The greedy cover of sequences, with all searching done on the shards.

In a *round*, the first uncovered entries are cut into *segments*, and each shard covers one
segment by itself. Those that it chooses are *tentative* representatives, and query all shards.
One *falls* if an earlier one that stands covers it, and what it alone covered is then uncovered
again. A tentative representative is final once no earlier entry is uncovered. So the result is the
serial rule's, for any segments.
"""

from collections.abc import Callable

import numpy as np

from distlm.core.points import Array, Ints
from distlm.engines.representatives import parameters, routing
from distlm.engines.representatives.identity import Identity
from distlm.engines.representatives.selection import Selection
from distlm.engines.representatives.tentative import (
    FALLEN,
    GONE,
    KEY,
    LAST_KEY,
    STANDS,
    Chosen,
    Outlook,
    Tentative,
)
from distlm.shard.calls import Shards

_QUERY = np.dtype(
    [("key", KEY), ("point", "<i8"), ("round", "<i4"), ("state", "<i4"), ("is_lost", "?")]
)
"""A query is lost if a final representative covers it."""


class Ledger:
    """The queries from the oldest tentative one on, and the conflicts among them."""

    def __init__(self) -> None:
        self.first, self.queries = 0, np.zeros(0, _QUERY)
        self._conflicts = np.zeros((0, 2), np.int64)

    def add(self, chosen: list[Chosen], round: int) -> None:
        """Append a round's queries, and drop the oldest ones if they are closed."""
        new = np.zeros(sum(len(it.keys) for it in chosen), _QUERY)
        new["key"] = np.concatenate([it.keys for it in chosen])
        new["point"] = np.concatenate([it.points for it in chosen])
        new["round"], new["state"] = round, STANDS
        self.queries = np.append(self.queries, new)
        closed = int(self.is_open.argmax())
        self.first, self.queries = self.first + closed, self.queries[closed:]

    @property
    def is_open(self) -> Array:
        return (self.queries["state"] == STANDS) | (self.queries["state"] == FALLEN)

    def resolve(self, conflicts: Ints) -> None:
        """Apply the serial rule to the tentative queries, given these conflicts too."""
        self._conflicts = np.concatenate([self._conflicts, conflicts])
        rows, has_fallen = self._conflicts - self.first, self.queries["is_lost"].copy()
        for earlier, later in rows[np.argsort(self.queries["key"][rows[:, 1]])].tolist():
            if not has_fallen[earlier]:
                has_fallen[later] = True
        is_open = self.is_open
        self.queries["state"][is_open] = np.where(has_fallen[is_open], FALLEN, STANDS)

    def close(self, end: bytes, first_number: int) -> Ints:
        """Make the states up to the key `end` final. Return the new representatives' points."""
        states, keys = self.queries["state"], self.queries["key"]
        is_due = self.is_open & (keys <= end)
        chosen = np.flatnonzero(is_due & (states == STANDS))
        chosen = chosen[np.argsort(keys[chosen], kind="stable")]
        states[is_due] = GONE
        states[chosen] = first_number + np.arange(len(chosen))
        earlier, later = (self._conflicts - self.first).T
        self.queries["is_lost"][later[states[earlier] >= 0]] = True
        self._conflicts = self._conflicts[~is_due[earlier] & ~is_due[later]]
        return self.queries["point"][chosen].astype(np.int64)


class Rounds(Selection):
    last_part = Tentative
    _outlook: Outlook

    def __init__(self, shards: Shards, threshold: Identity, memory: int) -> None:
        """`memory` is the least that a shard has."""
        super().__init__(shards)
        sieve, letters = routing.prepare(shards, threshold)
        shards.build(Tentative, sieve)
        fitting = memory // parameters.BYTES_PER_SEGMENT_LETTER
        segment = min(parameters.LONGEST_SEGMENT, fitting, letters // parameters.FEWEST_BATCHES)
        most = min(shards.size * segment, letters // parameters.FEWEST_ROUNDS)
        self._most = max(most, parameters.SHORTEST_SEGMENT)
        self._ledger, self._round = Ledger(), 0
        self._letters = parameters.SHORTEST_SEGMENT
        """Of the next round."""

    def complete(self, before_batch: Callable[[int, int], None]) -> None:
        self._look_ahead()
        while True:
            standing = np.count_nonzero(self._ledger.queries["state"] == STANDS)
            before_batch(len(self.points) + int(standing), self._outlook.left)
            if not self._play(self._ends()):
                return

    def settle(self) -> None:
        letters = self._letters
        while self._ledger.is_open.any():
            self._play(np.sort(self._ledger.queries["key"][self._ledger.is_open])[-1:])
        self._letters = letters
        self._forget()

    def _play(self, ends: Array) -> bool:
        """Make a round with segments that end at these keys. Return whether it leaves any work."""
        shards, ledger = self._shards, self._ledger
        covers = shards.shuffle(Tentative.deal, Tentative.cover, ends, self._outlook.patterns)
        chosen = [it for it in covers if it]
        self.append(ledger.close(chosen[0].keys[0] if chosen else ends[-1], len(self.points)))
        shards.post(Tentative.judge, ledger.first, ledger.queries["state"].copy())
        if not chosen:
            self._look_ahead()
            return bool(self._outlook.left or ledger.is_open.any())
        self._round, letters = self._round + 1, sum(it.letters for it in chosen)
        ledger.add(chosen, self._round)
        routing.route(shards, letters)
        self._letters = min(max(parameters.GROWTH * letters, self._letters // 2), self._most)
        answers = shards.shuffle(Tentative.publish, Tentative.search, *self._request())
        self._outlook = Outlook.joined(answers)
        ledger.resolve(self._outlook.conflicts)
        shards.post(Tentative.judge, ledger.first, ledger.queries["state"].copy())
        fallen = np.mean(ledger.queries["state"][ledger.queries["round"] == self._round] == FALLEN)
        self._letters = int(self._letters / (1 + parameters.CAUTION * fallen**2))
        if self._round - ledger.queries["round"][0] >= parameters.PATIENCE:
            self._letters = parameters.SHORTEST_SEGMENT
            self._forget()
        return True

    def _forget(self) -> None:
        self._ledger = Ledger()
        self._shards.post(Tentative.forget)
        self._look_ahead()

    def _look_ahead(self) -> None:
        self._outlook = Outlook.joined(self._shards.ask(Tentative.outlook, *self._request()))

    def _segments(self) -> tuple[int, int]:
        """The letters of the next round, and its number of segments."""
        letters = max(self._letters, parameters.SHORTEST_SEGMENT)
        return letters, min(letters // parameters.SHORTEST_SEGMENT, self._shards.size)

    def _request(self) -> tuple[int, int]:
        letters, count = self._segments()
        return letters, max(letters // (count * parameters.SEGMENT_SAMPLE), 1)

    def _ends(self) -> Array:
        letters, count = self._segments()
        keys, sums = self._outlook.keys, self._outlook.letters.cumsum()
        if (total := sums[-1] if len(sums) else 0) >= letters:
            return keys[np.searchsorted(sums, np.arange(1, count + 1) * letters // count)]
        count = min(max(total // parameters.SHORTEST_SEGMENT, 1), count)
        inner = keys[np.searchsorted(sums, np.arange(1, count) * total // count)]
        return np.append(inner, np.array([LAST_KEY], KEY))
