"""A run's labels as text for other programs, in bounded memory."""

import gzip
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distlm.core.columns import to_arrow, to_numpy, to_strings
from distlm.core.errors import InputError
from distlm.core.filesystem import Location, Path, Storage
from distlm.core.points import Array, string_buffers, strings_from_buffers
from distlm.core.text import printable
from distlm.store.result import Result

_HELD_BYTES = 64 << 20
_CHUNK_BYTES = 4 << 20
_FORMULA = r"\s*[=+\-@]"
"""A spreadsheet evaluates a cell that starts like this, unless an apostrophe comes first."""
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]"
"""Characters that can steer a terminal."""


def export(result: Result, format: str, out: Path | None, storage_options: Storage = None) -> None:
    if format not in _FORMATS:
        raise InputError(f"format must be one of {', '.join(_FORMATS)}, not {format!r}")
    deliver(_FORMATS[format](result), out, storage_options)


def deliver(chunks: Iterable[bytes], out: Path | None, storage_options: Storage) -> str:
    """Write whole lines to a file, which appears complete or not at all, and return its name."""
    if out is None or os.fspath(out) in ("-", "/dev/stdout"):
        _print(chunks)
        return "standard output"
    if not os.fspath(out).strip():
        raise InputError("the output file has an empty name")
    file = Location.of(out, storage_options)
    if file.is_web:
        raise InputError(f"{file}: a web address cannot be written to")
    if file.url.endswith(".gz"):
        chunks = (gzip.compress(chunk, 6, mtime=0) for chunk in chunks)
    with file.explained():
        if not file.is_local:
            with tempfile.NamedTemporaryFile() as copy:
                _write(chunks, copy)
                file.fs.put_file(copy.name, file.path)
        elif os.path.exists(file.path) and not os.path.isfile(file.path):
            # A pipe or a device must stay what it is.
            with open(file.path, "wb") as stream:
                _write(chunks, stream)
        else:
            _replace(os.path.realpath(file.path), chunks)
    return str(file)


def _replace(path: str, chunks: Iterable[bytes]) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    draft = f"{path}.{uuid.uuid4().hex[:8]}.draft"
    try:
        with open(draft, "wb") as stream:
            _write(chunks, stream)
        os.replace(draft, path)
    finally:
        with suppress(FileNotFoundError):
            os.remove(draft)


def _write(chunks: Iterable[bytes], stream: IO[bytes]) -> None:
    for chunk in chunks:
        stream.write(chunk)
    stream.flush()


def _print(chunks: Iterable[bytes]) -> None:
    sys.stdout.flush()
    # Jupyter's standard output takes only text.
    if hasattr(sys.stdout, "buffer"):
        _write(chunks, sys.stdout.buffer)
    else:
        for chunk in chunks:
            sys.stdout.write(chunk.decode())


def _table(result: Result, separator: str) -> Iterator[bytes]:
    names = ["row", "id", "cluster", "confidence"]
    yield f"{separator.join(names)}\n".encode()
    for table in result.tables():
        columns = {name: table[name].cast(pa.large_string()).combine_chunks() for name in names}
        columns["id"] = _quoted(columns["id"], separator)
        yield _lines(list(columns.values()), separator)[1].tobytes()


def _quoted(ids: pa.Array, separator: str) -> pa.Array:
    ids = _marked(_inert(ids), _FORMULA)
    # Many spreadsheets split a CSV file at semicolons.
    breaks = pc.match_substring_regex(ids, r'["\t\r\n,;]' if separator == "," else r'["\t\r\n]')
    if not breaks.true_count:
        return ids
    quoted = _joined([_text('"'), pc.replace_substring(ids, '"', '""'), _text('"')], "")
    return pc.if_else(breaks, quoted, ids)


def _unquoted(ids: pa.Array) -> pa.Array:
    """For readers that split at every tab and line end."""
    if pc.match_substring_regex(ids, r"[\t\r\n]").true_count:
        for mark in "\t\r\n":
            ids = pc.replace_substring(ids, mark, repr(mark)[1:-1])
    return _marked(_inert(ids), f'"|{_FORMULA}')


def _inert(texts: pa.Array) -> pa.Array:
    if not pc.match_substring_regex(texts, _CONTROL).true_count:
        return texts
    return to_strings(
        [re.sub(_CONTROL, lambda found: printable(found[0]), text) for text in texts.to_pylist()]
    )


def _marked(ids: pa.Array, start: str) -> pa.Array:
    risky = pc.match_substring_regex(ids, f"^(?:{start})")
    return pc.if_else(risky, _joined([_text("'"), ids], ""), ids) if risky.true_count else ids


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, pa.large_string())


def _joined(columns: list[pa.Array], separator: str) -> pa.Array:
    return pc.binary_join_element_wise(*columns, _text(separator))


def _lines(columns: list[pa.Array], separator: str) -> tuple[Array, Array]:
    """The offset of each line and of the end, and the bytes."""
    offsets, data = string_buffers(_joined([_joined(columns, separator), _text("\n")], ""))
    return offsets, data[: offsets[-1]]


def _mmseqs(result: Result) -> Iterator[bytes]:
    """Each batch is sorted into a scratch file, which is read back cluster by cluster."""
    model, k = result.model, result.info["k"]
    led = model.clusters[model.representatives]
    own = _unquoted(to_strings([model.ids[i] for i in model.representatives.tolist()]))
    place = np.full(k + 1, len(led))
    place[led] = np.arange(len(led))
    leaders = pa.concat_arrays([own, pa.nulls(1, own.type)]).take(to_arrow(place))
    with tempfile.SpooledTemporaryFile(_HELD_BYTES) as scratch:
        bounds = [np.zeros(k + 2, np.int64)]

        def hold(groups: Array, ids: pa.Array) -> None:
            if len(ids):
                named = pc.coalesce(leaders.take(to_arrow(groups)), ids)
                offsets, data = _lines([named, ids], "\t")
                bounds.append(scratch.tell() + offsets[np.searchsorted(groups, np.arange(k + 2))])
                scratch.write(data.tobytes())

        # The representatives of an assigned run are not among its records.
        leading_rows = model.rows[:0]
        if "assigned_by" not in result.info:
            leading_rows = model.rows[model.representatives]
            hold(led, own)
        for table in result.tables():
            rows = np.flatnonzero(np.isin(to_numpy(table["row"]), leading_rows, invert=True))
            # The unassigned come last.
            groups = to_numpy(table["cluster"])[rows] % (k + 1)
            order = np.argsort(groups, kind="stable")
            ids = table["id"].cast(pa.large_string()).combine_chunks().take(to_arrow(rows[order]))
            hold(groups[order], _unquoted(ids))
        yield from _by_group(scratch, np.array(bounds))


def _by_group(scratch: IO[bytes], bounds: Array) -> Iterator[bytes]:
    """Batch b has the lines of group g from ``bounds[b, g]`` to ``bounds[b, g + 1]``."""

    def read(start: int, stop: int) -> bytes:
        scratch.seek(start)
        return scratch.read(stop - start)

    before, first = bounds.sum(axis=0), 0
    while first + 1 < len(before):
        last = int(np.searchsorted(before, before[first] + _CHUNK_BYTES, "right")) - 1
        last = max(last, first + 1)
        pieces = map(read, bounds[:, first].tolist(), bounds[:, last].tolist())
        if last == first + 1:
            yield from pieces
        else:
            lengths = np.diff(bounds[:, first : last + 1])
            data = np.frombuffer(b"".join(pieces), np.uint8)
            cells = strings_from_buffers(np.append(0, lengths.cumsum()), data)
            order = np.arange(lengths.size).reshape(lengths.shape).T
            yield string_buffers(cells.take(to_arrow(order)))[1][: len(data)].tobytes()
        first = last


def _representatives(result: Result) -> list[bytes]:
    model = result.model
    if model.kind not in ("protein", "nucleotide"):
        raise InputError(
            f"the format 'representatives' is FASTA, and this run was made on {model.kind}, not "
            "sequences. The format 'mmseqs' names the representative of every record"
        )
    chosen = model.representatives
    headers = to_strings([">" + " ".join(model.headers[i].splitlines()) for i in chosen.tolist()])
    sequences = model.points.take(to_arrow(chosen)).cast(pa.large_string())
    return [_lines([_inert(headers), sequences], "\n")[1].tobytes()]


_FORMATS: dict[str, Callable[[Result], Iterable[bytes]]] = {
    "tsv": partial(_table, separator="\t"),
    "csv": partial(_table, separator=","),
    "mmseqs": _mmseqs,
    "representatives": _representatives,
}
