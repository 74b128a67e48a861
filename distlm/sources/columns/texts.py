"""The column of text that says what each record is, from which examples and keywords come."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa

from distlm.core.points import string_buffers, strings_from_buffers
from distlm.sources.columns import forms
from distlm.sources.columns.buffers import gather, string_array
from distlm.sources.limits import TEXT_BYTES

_NAMED = re.compile(
    r"(?i:(.*[_ .-])?(text|title|headline|desc(ription)?|sentence|question|query|prompt|utterance|"
    r"content|body|abstract|summary|caption|message|review|product|annotation)s?)"
)
_TWO_WORDS = re.compile(r"[^\W\d_]{2}\S*\s+\S*[^\W\d_]{2}|[\u3040-\u30ff\u3400-\u9fff]{4}")
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.string_view())
_CELLS = 200


def choose_text(sample: pa.Table, used: Collection[str]) -> str | None:
    """Return the obvious column: one that is named like text, or else one of phrases.

    Among several, it is the one with most distinct cells, and then the first.
    """
    claims = {}
    for name in sample.column_names:
        is_free = name not in used and sample.column_names.count(name) == 1
        if not is_free or forms.plain_type(sample[name].type) not in _TEXT_TYPES:
            continue
        column = forms.plain(sample[name].slice(0, _CELLS))
        cells = [cell.decode(errors="replace") for cell in _cells(as_texts(column)) if cell]
        is_named, n_phrases = bool(_NAMED.fullmatch(name)), sum(map(_has_words, cells))
        if is_named or 2 * n_phrases > len(cells):
            claims[name] = (is_named and bool(cells), 2 * n_phrases > len(cells), len(set(cells)))
    return max(claims, key=claims.__getitem__, default=None)


def _has_words(cell: str) -> bool:
    return bool(_TWO_WORDS.search(cell))


def _cells(texts: pa.Array) -> list[bytes | None]:
    return list(texts.view(pa.large_binary()).to_pylist())


def as_texts(column: pa.Array) -> pa.Array:
    """Return the start of each cell of any type. Its bytes need not be valid UTF-8."""
    if forms.form_of(column.type) != "strings":
        column = string_array(["" if cell is None else str(cell) for cell in column.to_pylist()])
    elif column.type != pa.large_string():
        column = column.cast(pa.large_binary()).view(pa.large_string())
    offsets, data = string_buffers(column.fill_null("") if column.null_count else column)
    stops = np.minimum(offsets[1:], offsets[:-1] + TEXT_BYTES)
    return strings_from_buffers(*gather(data, offsets[:-1], stops))
