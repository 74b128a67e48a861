"""A run's labels as text for other programs, in bounded memory."""

import gzip
import os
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

from distlm.core.columns import to_numpy
from distlm.core.errors import InputError
from distlm.core.filesystem import Location, Path, Storage
from distlm.core.points import Array, string_buffers
from distlm.store.result import Result

_HELD_BYTES = 64 << 20
_FORMULA = r"\s*[=+\-@]"
"""A spreadsheet evaluates a cell that starts like this, unless an apostrophe comes first."""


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
    ids = _marked(ids, _FORMULA)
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
    return _marked(ids, f'"|{_FORMULA}')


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
    landmarks = {int(model.clusters[landmark]): landmark for landmark in model.representatives}
    chosen = [model.ids[landmarks[c]] if c in landmarks else None for c in range(k)]
    leaders = _unquoted(pa.array([*chosen, None], pa.large_string()))
    # The representatives of an assigned run are not among its records.
    is_own = "assigned_by" not in result.info
    leading_rows = model.rows[model.representatives] if is_own else model.rows[:0]
    with tempfile.SpooledTemporaryFile(_HELD_BYTES) as scratch:
        bounds = []
        for table in result.tables():
            table = table.filter(np.isin(to_numpy(table["row"]), leading_rows, invert=True))
            if not len(table):
                continue
            # The unassigned come last.
            groups = to_numpy(table["cluster"]) % (k + 1)
            order = np.argsort(groups, kind="stable")
            ids = _unquoted(table["id"].cast(pa.large_string()).take(order).combine_chunks())
            offsets, data = _lines([pc.coalesce(leaders.take(groups[order]), ids), ids], "\t")
            bounds.append(scratch.tell() + offsets[np.searchsorted(groups[order], range(k + 2))])
            scratch.write(data.tobytes())
        for group, leader in enumerate(leaders.to_pylist()):
            if is_own and leader is not None:
                yield f"{leader}\t{leader}\n".encode()
            for start, stop in (batch[group : group + 2] for batch in bounds):
                if start < stop:
                    scratch.seek(start)
                    yield scratch.read(stop - start)


def _representatives(result: Result) -> list[bytes]:
    model = result.model
    if model.kind not in ("protein", "nucleotide"):
        raise InputError(
            f"the format 'representatives' is FASTA, and this run was made on {model.kind}, not "
            "sequences. The format 'mmseqs' names the representative of every record"
        )
    return [
        f">{' '.join(model.headers[i].splitlines())}\n{model.points[i].as_py()}\n".encode()
        for i in model.representatives.tolist()
    ]


_FORMATS: dict[str, Callable[[Result], Iterable[bytes]]] = {
    "tsv": partial(_table, separator="\t"),
    "csv": partial(_table, separator=","),
    "mmseqs": _mmseqs,
    "representatives": _representatives,
}
