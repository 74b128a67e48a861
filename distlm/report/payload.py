"""The data that the page's script shows, cut down until it fits."""

import base64
import gzip
import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from distlm.core.columns import to_arrow, to_strings
from distlm.core.points import Array, Ints
from distlm.core.text import printable, shortened
from distlm.report.domains import bars
from distlm.report.layout import Embedding
from distlm.report.overview import Overview
from distlm.store.result import Result

_MOST_BYTES = 6 << 20
"""Compressed. Base 64 adds a third, and the rest of the page is under 1 MB."""
_MOST_PLAIN_BYTES = 20 << 20
"""A browser takes about a second to unpack and parse so much."""
_GRID = 1 << 14
"""Steps along each side of the map."""
_ID_LENGTH = 100


@dataclass(frozen=True)
class _Detail:
    """How much is shown. Where there are more clusters, the largest are."""

    listed: int = 200_000
    """Clusters of the report's own level."""
    listed_elsewhere: int = 10_000
    """Of each other level."""
    in_full: int = 5000
    """Clusters of each level that have their members, neighbours and all keywords."""
    length: int = 300
    """Of a text, in characters."""

    def less(self) -> "_Detail":
        """First go the members of small clusters, then the ends of texts, and last whole rows."""
        if self.in_full > 100:
            elsewhere, length = self.listed_elsewhere // 2, self.length // 2
            return _Detail(self.listed, elsewhere, self.in_full // 4, length)
        return replace(
            self, listed=self.listed * 2 // 3, listed_elsewhere=self.listed_elsewhere // 2
        )


def packed(result: Result, levels: list[Overview], openings: list[str], dots: Embedding) -> str:
    """JSON, gzipped and in base 64, so that no text in it can end its element."""
    own, detail = levels[result.levels.index(result.info["k"])], _Detail()
    while True:
        content = _content(result, levels, own, dots, detail) | {"openings": openings}
        plain = json.dumps(content, ensure_ascii=False, separators=(",", ":")).encode()
        if len(plain) <= _MOST_PLAIN_BYTES:
            small = gzip.compress(plain, 4, mtime=0)
            if len(small) <= _MOST_BYTES:
                return base64.b64encode(small).decode()
        detail = detail.less()


def _content(
    result: Result, levels: list[Overview], own: Overview, dots: Embedding, detail: _Detail
) -> dict[str, Any]:
    """Flat arrays with a fixed number of entries for each cluster, in which -1 is none."""
    found = []
    for level in levels:
        listed = level.by_size[: detail.listed if level is own else detail.listed_elsewhere]
        found.append(_level(level, listed, listed[: detail.in_full]))
        found[-1]["dots"] = level.landmark_clusters[dots.landmarks]

    named = ("representative", "typical", "borderline")
    used = np.concatenate([dots.landmarks, *(it[name].ravel() for it in found for name in named)])
    used = np.unique(used[used >= 0])
    place = np.full(len(own.ids) + 1, -1)
    place[used] = np.arange(len(used))
    for it in found:
        it |= {name: place[it[name]] for name in named}
    return {
        "n": result.info["n"],
        "own": levels.index(own),
        "levels": [{name: _plain(value) for name, value in it.items()} for it in found],
        "ids": [_shown(own.ids[i], _ID_LENGTH) for i in used.tolist()],
        "texts": [_shown(own.texts[i], detail.length) for i in used.tolist()],
        "domains": bars(result, used) if "domains" in result.info else None,
        "dots": {
            "record": place[dots.landmarks].tolist(),
            "radius": np.sqrt(dots.areas).round(2).tolist(),
            **dict(zip("xy", _on_grid(dots).T.tolist(), strict=True)),
        },
    }


def _level(level: Overview, listed: Ints, in_full: Ints) -> dict[str, Any]:
    typical, borderline = level.members
    is_in_order = np.array_equal(listed, np.arange(len(listed)))
    keywords = level.keywords.take(to_arrow(listed))
    all_words, first_words = keywords[: len(in_full)], pc.list_slice(keywords[len(in_full) :], 0, 4)
    comma = to_strings([","])[0]
    return {
        "k": level.k,
        "cluster": None if is_in_order else listed,
        "size": level.sizes[listed],
        "parent": level.parents[listed],
        "confident": np.nan_to_num(100 * level.confident[listed], nan=-1).astype(np.int64),
        "keywords": [
            printable(words)
            for lists in (all_words, first_words)
            for words in pc.binary_join(lists, comma).to_pylist()
        ],
        "representative": level.representatives[listed],
        "inFull": len(in_full),
        "typical": typical[in_full],
        "borderline": borderline[in_full],
        "nearest": level.nearest[in_full],
    }


def _on_grid(dots: Embedding) -> Array:
    places = dots.places - dots.places.min(axis=0)
    span = places.max() if dots.keeps_aspect else places.max(axis=0)
    return (places * (_GRID / np.where(span > 0, span, 1))).round().astype(np.int64)


def _shown(text: str, most: int) -> str:
    return printable(shortened(text, most))


def _plain(value: Any) -> Any:
    return value.ravel().tolist() if isinstance(value, np.ndarray) else value
