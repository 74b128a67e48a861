"""Abundances: the table of clusters by samples, and each cluster's ``;size=``."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distlm.core.columns import to_arrow, to_numpy, to_strings
from distlm.core.points import Ints
from distlm.report.lines import lines, unquoted
from distlm.sequences import annotations
from distlm.store.result import Result

_CELLS = 1 << 20
"""Of the table, written at a time."""
_EXTENSIONS = re.compile(r"(?<=[^/])(\.[A-Za-z][A-Za-z0-9]*)(\.(gz|bgz|bz2|xz|zst|lz4|zip))?$")
_MARKED = '["#]'
"""BIOM takes a line that starts with # for a comment."""


def counts(result: Result) -> Iterator[bytes]:
    """A row for each cluster and a column for each sample, as ``biom convert`` reads it."""
    k, (samples, cells, sums) = result.info["k"], _tallied(result)
    names = unquoted(to_strings(samples), _MARKED).to_pylist()
    yield ("\t".join(["#OTU ID", *names]) + "\n").encode()
    ids, width = unquoted(to_strings(_row_names(result)), _MARKED), len(samples)
    for start, stop in pairwise([*range(0, k, max(_CELLS // width, 1)), k]):
        own = slice(*np.searchsorted(cells, [start << 32, stop << 32]))
        table = np.zeros((width, stop - start), np.int64)
        table[cells[own] & 0xFFFFFFFF, (cells[own] >> 32) - start] = sums[own]
        columns = [to_arrow(column).cast(pa.large_string()) for column in table]
        yield lines([ids[start:stop], *columns], "\t")[1].tobytes()


def with_sizes(headers: list[str], result: Result) -> list[str]:
    """Put each cluster's abundance in its representative's header, if the input had sizes."""
    totals, has_sizes = np.zeros(len(headers) + 1, np.int64), False
    for table, texts in result.annotated_tables():
        sizes = annotations.sizes(texts, len(table))
        np.add.at(totals, to_numpy(table["cluster"]), annotations.abundances(sizes))
        has_sizes |= bool((sizes >= 0).any())
    if not has_sizes:
        return headers
    return [_resized(*pair) for pair in zip(headers, totals[:-1].tolist(), strict=True)]


def _resized(header: str, size: int) -> str:
    changed, count = re.subn(annotations.SIZE, f";size={size}", header, count=1)
    return changed if count else re.sub(r";?(?=\s|$)", f";size={size}", header, count=1)


def _tallied(result: Result) -> tuple[list[str], Ints, Ints]:
    """Return the samples' names, the sorted cells as ``cluster << 32 | sample``, and their sums."""
    about = result.info["input"]
    files = about.get("files") or [{"name": about["name"], "start": 0}]
    file_names = _sample_names([it["name"] for it in files])
    starts, numbers = [it["start"] for it in files], dict[str, int]()
    cells = sums = np.zeros(0, np.int64)
    for table, texts in result.annotated_tables():
        places = np.searchsorted(starts, to_numpy(table["row"]), "right") - 1
        names = to_strings(file_names).take(to_arrow(places))
        if texts is not None:
            names = pc.coalesce(annotations.field(texts, annotations.SAMPLE), names)
        coded = names.dictionary_encode()
        own = [numbers.setdefault(name, len(numbers)) for name in coded.dictionary.to_pylist()]
        clusters = to_numpy(table["cluster"]).astype(np.int64)
        new = clusters << 32 | np.array(own)[to_numpy(coded.indices)]
        values = np.append(sums, annotations.abundances(annotations.sizes(texts, len(table))))
        cells, inverse = np.unique(np.append(cells, new), return_inverse=True)
        np.add.at(sums := np.zeros(len(cells), np.int64), inverse, values)
    return list(numbers), cells, sums


def _sample_names(files: list[str]) -> list[str]:
    """Each file's name with no folders or extensions, but for those that tell it from another."""
    stems = [_EXTENSIONS.sub("", file) for file in files]
    short = [stem.rpartition("/")[2] for stem in stems]
    taken = Counter(short), Counter(stems)
    return [
        name if taken[0][name] == 1 else stem if taken[1][stem] == 1 else file
        for name, stem, file in zip(short, stems, files, strict=True)
    ]


def _row_names(result: Result) -> list[str]:
    """The representatives' ids with no size or sample, and the cluster's number if ids repeat."""
    model, fields = result.model, re.compile(r";(size|sample)=[^;]*(;$)?")
    names = [fields.sub("", model.ids[i]) for i in model.representatives.tolist()]
    taken = Counter(names)
    return [it if it and taken[it] == 1 else f"{it};cluster={i}" for i, it in enumerate(names)]
