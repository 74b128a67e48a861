"""Choose the points and the ids among the arrays of one file."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.core.wording import counted, listed
from distlm.sources.base import ReadOptions
from distlm.sources.columns import names
from distlm.sources.columns.mappings import keys_are_ids
from distlm.sources.columns.vectors import check_plain_numbers
from distlm.sources.formats.arrays.stored import FileArrays, StoredArray, as_columns, as_text
from distlm.sources.formats.items import DistinctPart

_PLURAL_IDS = ("names", "keys", "words", "accessions", "identifiers", "barcodes")
_SAMPLE = 1000


@dataclass(frozen=True)
class Selection:
    """A file's records."""

    points: StoredArray
    ids: Callable[[int, int], Sequence[str]] | None = None
    """Returns the ids from a start to a stop."""
    id_name: str | None = None
    remark: str | None = None
    warnings: Sequence[str] = ()
    misfits: Callable[[int, int], dict[int, str]] | None = None
    """Returns what is wrong with records from a start to a stop, counted from that start."""


def vector_length(shape: tuple[int, ...]) -> int | None:
    """Return the length of an array that is one vector, or a batch of one. Else None."""
    return shape[-1] if shape and shape[:-1] in ((), (1,)) else None


def _leaf(key: str) -> str:
    return key.rpartition("/")[2]


def _is_named_as_ids(key: str) -> bool:
    leaf = _leaf(key)
    is_named = names.ID.fullmatch(leaf.removesuffix("s")) or names.INDEX.fullmatch(leaf)
    return bool(is_named) or leaf.lower() in _PLURAL_IDS


def _candidates(arrays: dict[str, StoredArray]) -> list[str]:
    """Return the arrays that may be the data. One that cannot be read is then refused."""
    numeric = [key for key, array in arrays.items() if array.is_numeric]
    others = [key for key in arrays if not arrays[key].is_numeric and not _is_named_as_ids(key)]
    matrices = [key for key in numeric if arrays[key].width > 1]
    if len(numeric) == 1 and not matrices:
        return numeric + others
    if not any(names.VECTORS.fullmatch(_leaf(key)) for key in matrices):
        numeric += [
            key
            for key in others
            if names.VECTORS.fullmatch(_leaf(key)) and arrays[key].dtype.kind not in "SU"
        ]
    return numeric or list(arrays)


def _catalogue(arrays: dict[str, StoredArray]) -> str:
    shown = [f"{key!r} {array.shape}" for key, array in list(arrays.items())[:12]]
    return ", ".join(shown) + (f" and {len(arrays) - 12:,} more" if len(arrays) > 12 else "")


def _matching(wanted: str, arrays: dict[str, StoredArray], name: str) -> list[str]:
    """Return the arrays that a name stands for: in full, as the end of a path, or as a group."""
    path = wanted.strip("/")
    found = [key for key in arrays if key in (wanted, path)]
    found = found or [key for key in arrays if key.endswith(f"/{path}")]
    found = found or [key for key in arrays if key.startswith(f"{path}/")]
    found = found or [key for key in arrays if f"/{path}/" in key]
    if not found:
        raise InputError(f"{name}: has no array {wanted!r}; it has {_catalogue(arrays)}")
    return found


def _as_records(arrays: dict[str, StoredArray], width: int) -> Selection:
    """Take each array for one record, and what sets its path apart for its id."""
    vectors = list(arrays.values())
    dtype = np.result_type(*{vector.dtype for vector in vectors})
    distinct = DistinctPart.of(list(arrays))
    ids = list(map(distinct, arrays))

    def misfits(start: int, stop: int) -> dict[int, str]:
        return {
            i: f"{ids[start + i]!r} has shape {vector.shape}, but the input's width is {width}"
            for i, vector in enumerate(vectors[start:stop])
            if vector_length(vector.shape) != width
        }

    def read(start: int, stop: int) -> Array:
        rows = np.zeros((stop - start, width), dtype)
        for row, vector in zip(rows, vectors[start:stop], strict=True):
            if vector_length(vector.shape) == width:
                row[:] = vector.read(0, vector.shape[0]).ravel()
        return rows

    return Selection(
        StoredArray((len(vectors), width), dtype, read),
        lambda start, stop: ids[start:stop],
        remark=f"Reading each of {counted(len(vectors), 'array')} as a record, with its name as id",
        misfits=misfits,
    )


def _one_for_each_record(arrays: dict[str, StoredArray], is_asked: bool) -> Selection | None:
    """Return the arrays as records, if they are many vectors of one length under ids."""
    lengths = Counter(vector_length(a.shape) for a in arrays.values() if a.n_entries is None)
    width, n = lengths.most_common(1)[0] if lengths else (None, 0)
    if width is None or n < 2 or 2 * n <= len(arrays):
        return None
    leaves = list(map(_leaf, arrays))
    if 1 < len(set(leaves)) <= len(leaves) // 2 or not all(a.is_numeric for a in arrays.values()):
        return None
    are_ids, is_sure = keys_are_ids(leaves, width)
    if any(vector_length(array.shape) is None for array in arrays.values()) and not are_ids:
        return None
    is_batched = all(len(array.shape) == 2 for array in arrays.values())
    is_doubtful = not is_sure and len(arrays) > 3
    is_likely = are_ids or is_doubtful or is_batched or len(set(leaves)) == 1 or is_asked
    return _as_records(arrays, width) if is_likely else None


def _choose_ids(
    contents: FileArrays, used: list[str], n: int, wanted: str | None, name: str
) -> str | None:
    arrays = contents.arrays
    fitting = [key for key in arrays if arrays[key].shape in ((n,), (n, 1)) and key not in used]
    if wanted is not None:
        key = _matching(wanted, arrays, name)[0]
        if key not in fitting or arrays[key].n_entries is not None:
            raise InputError(
                f"{name}: {key!r} has shape {arrays[key].shape}, not an id for each row"
            )
        return key
    if contents.ids:
        return contents.ids if contents.ids in fitting else None
    for key in fitting:
        if _is_named_as_ids(key):
            return key
    for key in fitting:
        if arrays[key].dtype.kind in "SU":
            with suppress(InputError):
                sample = as_text(arrays[key].read(0, min(n, _SAMPLE)))
                if len(set(sample)) == len(sample):
                    return key
    return None


def select(contents: FileArrays, options: ReadOptions, name: str) -> Selection:
    """Return a file's records, or refuse it with a list of its arrays."""
    arrays = contents.arrays
    if list(arrays) == [""]:
        check_plain_numbers(arrays[""].dtype, options, name)
        return Selection(arrays[""], warnings=contents.warnings)
    if not arrays:
        raise InputError(f"{name}: holds no array")
    if options.columns:
        keys = [key for wanted in options.columns for key in _matching(wanted, arrays, name)]
    elif contents.points:
        keys = [contents.points]
    else:
        keys = _candidates(arrays)
    chosen = {key: arrays[key] for key in keys}
    for key, array in chosen.items():
        if array.dtype.hasobject:
            raise InputError(
                f"{name}: {key!r} holds pickled Python objects or ragged rows, which are never "
                f"loaded. Save an array of numbers, or choose from {_catalogue(arrays)} with "
                "--columns"
            )
        if array.dtype.kind in "SU":
            raise InputError(
                f"{name}: {key!r} holds strings, and only numbers are read from this format. "
                f"Save them as FASTA or a table, or choose from {_catalogue(arrays)} with --columns"
            )
        unnamed = replace(options, columns=None, id_column=None)
        check_plain_numbers(array.dtype, unnamed, f"{name}, array {key!r}")

    are_listed = len(options.columns or ()) > 1
    if not are_listed and (records := _one_for_each_record(chosen, bool(options.columns))):
        for array in chosen.values():
            array.check()
        return records
    if len(keys) > 1 and not are_listed:
        keys = [key for key in keys if len(arrays[key].shape) > 1 and arrays[key].width > 1]
    shapes = {arrays[key].shape for key in keys}
    for key in keys:
        arrays[key].check()
    if len(keys) == 1:
        points = arrays[keys[0]]
    elif are_listed and len(shapes) == 1 and len(min(shapes)) == 1:
        points = as_columns([arrays[key] for key in keys])
    else:
        raise InputError(
            f"{name}: holds several arrays: {_catalogue(chosen)}. Choose one matrix with --columns"
        )
    return _with_ids(contents, keys, points, options.id_column, name)


def _with_ids(
    contents: FileArrays, keys: list[str], points: StoredArray, wanted: str | None, name: str
) -> Selection:
    arrays, warnings = contents.arrays, list(contents.warnings)
    id_name = _choose_ids(contents, keys, points.shape[0], wanted, name)
    if id_name is not None and arrays[id_name].dtype.hasobject:
        problem = f"{name}: the ids in {id_name!r} are pickled, and are never loaded"
        if wanted:
            raise InputError(f"{problem}. Save them as an array of strings")
        warnings.append(f"{problem}. Row numbers stand in for them")
        id_name = None
    remark = f"Using {listed(keys)}" + (f"; ids from {id_name!r}" if id_name is not None else "")
    if unused := [key for key in arrays if key not in {*keys, id_name}]:
        remark += f"; not using {listed(unused)}"
    if id_name is None:
        return Selection(points, None, None, remark, warnings)
    read = arrays[id_name].texts or arrays[id_name].read
    return Selection(points, lambda a, b: as_text(read(a, b)), id_name, remark, warnings)
