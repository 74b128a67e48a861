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

from distlm.core.columns import to_arrow, to_numpy, to_strings
from distlm.core.errors import InputError
from distlm.core.filesystem import Location, Path, Storage
from distlm.core.points import Array
from distlm.report.counts import counts, with_sizes
from distlm.report.domains import domain_lines
from distlm.report.lines import grouped, inert, joined, lines, quoted, unquoted
from distlm.report.memberships import clstr, uc
from distlm.store.result import Result


def export(result: Result, format: str, out: Path | None, storage_options: Storage = None) -> None:
    if format not in _FORMATS:
        raise InputError(f"format must be one of {', '.join(_FORMATS)}, unique, not {format!r}")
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
        columns["id"] = quoted(columns["id"], separator)
        yield lines(list(columns.values()), separator)[1].tobytes()


def _mmseqs(result: Result) -> Iterator[bytes]:
    model, k = result.model, result.info["k"]
    led = model.clusters[model.representatives]
    own = unquoted(to_strings([model.ids[i] for i in model.representatives.tolist()]))
    place = np.full(k + 1, len(led))
    place[led] = np.arange(len(led))
    leaders = pa.concat_arrays([own, pa.nulls(1, own.type)]).take(to_arrow(place))

    def batches() -> Iterator[tuple[Array, pa.Array]]:
        # The representatives of an assigned run are not among its records.
        leading_rows = model.rows[:0]
        if "assigned_by" not in result.info:
            leading_rows = model.rows[model.representatives]
            yield led, joined([own, own], "\t")
        for table in result.tables():
            rows = np.flatnonzero(np.isin(to_numpy(table["row"]), leading_rows, invert=True))
            # The unassigned come last.
            groups = to_numpy(table["cluster"])[rows] % (k + 1)
            order = np.argsort(groups, kind="stable")
            ids = table["id"].cast(pa.large_string()).combine_chunks().take(to_arrow(rows[order]))
            groups, ids = groups[order], unquoted(ids)
            yield groups, joined([pc.coalesce(leaders.take(to_arrow(groups)), ids), ids], "\t")

    return grouped(batches(), k + 1)


def _representatives(result: Result) -> list[bytes]:
    model = result.model
    if model.kind not in ("protein", "nucleotide"):
        raise InputError(
            f"the format 'representatives' is FASTA, and this run was made on {model.kind}, not "
            "sequences. The format 'mmseqs' names the representative of every record"
        )
    chosen = model.representatives
    names = [">" + " ".join(model.headers[i].splitlines()) for i in chosen.tolist()]
    headers = to_strings(with_sizes(names, result))
    sequences = model.points.take(to_arrow(chosen)).cast(pa.large_string())
    return [lines([inert(headers), sequences], "\n")[1].tobytes()]


_FORMATS: dict[str, Callable[[Result], Iterable[bytes]]] = {
    "tsv": partial(_table, separator="\t"),
    "csv": partial(_table, separator=","),
    "mmseqs": _mmseqs,
    "representatives": _representatives,
    "clstr": clstr,
    "uc": uc,
    "counts": counts,
    "domains": domain_lines,
}
