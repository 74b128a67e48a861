"""Named vectors of one length: a table's columns, or records under their ids?"""

from collections.abc import Sequence

from distlm.sources.columns import names

_MANY_KEYS = 32
"""More than people name by hand."""
_FEW_KEYS = 8
"""Too few records to be worth clustering."""
_WORD_VECTOR_WIDTHS = (50, 100, 200, 300, 480)
_WIDEST_EMBEDDING = 8192
_TELLING_WIDTHS = (384, 768, 1280, 1536, 2560, 3072)
"""Of common models. Unlike 100 or 1,024, these are seldom a table's number of rows."""


def keys_are_ids(keys: Sequence[object], length: int) -> tuple[bool, bool]:
    """Return whether each key is a record's id, and whether that is more than a guess."""
    if not all(isinstance(key, str) for key in keys):
        return True, True
    texts = list(map(str, keys))
    if role := names.series_role(texts):
        return role == "records", True
    if any(key.lower() == "id" for key in texts) and len(keys) < length:
        return False, True
    if length in _TELLING_WIDTHS and len(keys) > 2:
        return len(keys) >= _FEW_KEYS, len(keys) > _MANY_KEYS
    if len(keys) < _FEW_KEYS:
        return False, True
    if len(keys) >= length:
        return True, len(keys) > _MANY_KEYS
    is_model_width = length in _WORD_VECTOR_WIDTHS or (
        length % 32 == 0 and length <= _WIDEST_EMBEDDING
    )
    return is_model_width and len(keys) > _MANY_KEYS, False
