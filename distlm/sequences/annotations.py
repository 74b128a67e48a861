"""The fields ``;size=N`` and ``;sample=NAME`` that amplicon programs put in a header."""

import re

import numpy as np
import pyarrow as pa

from distlm.core.columns import to_numpy
from distlm.core.points import Ints, string_buffers

NO_SIZE, BAD_SIZE = -1, -2
SIZE, SAMPLE = r";size=(?P<value>[^;\s]*)", r";sample=(?P<value>[^;\s]+)"
_ANY = re.compile(rb";s(?:ize|ample)=")


def annotated(ids: pa.Array | None, headers: pa.Array | None) -> pa.Array | None:
    """Return the ids if they hold all fields, else the headers, or None if there is no field."""
    in_ids, in_headers = _count(ids), _count(headers)
    return headers if in_headers > in_ids else ids if in_ids else None


def sizes(texts: pa.Array | None, count: int) -> Ints:
    """Return the size in each of `count` texts, or `NO_SIZE` or `BAD_SIZE`."""
    if texts is None:
        return np.full(count, NO_SIZE)
    import pyarrow.compute as pc

    found = field(texts, SIZE)
    numbers = pc.if_else(pc.match_substring_regex(found, r"^\d{1,12}$"), found, str(BAD_SIZE))
    return to_numpy(pc.fill_null(numbers.cast(pa.int64()), NO_SIZE))


def abundances(sizes: Ints) -> Ints:
    """A record with no valid size counts once."""
    return np.where(sizes < 0, 1, sizes)


def field(texts: pa.Array, pattern: str) -> pa.Array:
    """Return the value of `SIZE` or `SAMPLE` in each text, or null."""
    import pyarrow.compute as pc

    return pc.struct_field(pc.extract_regex(texts, pattern), "value")


def _count(texts: pa.Array | None) -> int:
    if texts is None:
        return 0
    offsets, data = string_buffers(texts)
    return len(_ANY.findall(data.data, offsets[0], offsets[-1]))
