"""Which columns of a table are its points and its ids. Every tabular input is decided here."""

import json
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.points import Kind
from distlm.sources.base import Description, ReadOptions
from distlm.sources.columns import forms
from distlm.sources.columns.alphabet import look_like_sequences, string_kind
from distlm.sources.columns.forms import Form
from distlm.sources.columns.vectors import float_dtype
from distlm.sources.limits import check_width

SAMPLE_ROWS = 1000

# Wider Spark vectors stay sparse. The width decides, so the choice does not hang on a sample.
_WIDEST_DENSE_SPARK = 1024
_ID = re.compile(
    r"(?i:_?ids?|uu?id|guid|identifier|accession|entry|.*[_ .-]id|id[_ .-].*|(row|seq|user|item|"
    r"sample|doc)id)|.*[a-z](Id|ID)"
)
_INDEX = re.compile(r"(?i:|unnamed: \d+|__index_level_\d+__|index|idx|row|name|#)")


def is_id_name(name: str) -> bool:
    return bool(_ID.fullmatch(name) or _INDEX.fullmatch(name))


def listed(names: Sequence[str]) -> str:
    shown = [*map(repr, names[:6]), "...", repr(names[-1])] if len(names) > 8 else map(repr, names)
    return ", ".join(shown)


@dataclass(frozen=True)
class Layout:
    kind: Kind
    form: Form
    columns: tuple[str, ...]
    id_column: str | None
    width: int | None
    dtype: np.dtype
    row_bytes: float
    """Roughly what one point takes in memory."""
    unused: tuple[str, ...]

    @property
    def needed(self) -> list[str]:
        """The only columns that have to be read."""
        ids = [] if self.id_column is None else [self.id_column]
        return list(dict.fromkeys([*self.columns, *ids]))

    @property
    def is_sparse(self) -> bool:
        return self.form == "spark" and (self.width or 0) > _WIDEST_DENSE_SPARK

    def describe(self, name: str, n_records: int, remarks: Sequence[str] = ()) -> Description:
        count = f"{len(self.columns)} columns" if len(self.columns) > 1 else "column"
        used = f"Using {count} {listed(self.columns)}"
        if self.id_column is not None:
            used += f"; ids from {repr(self.id_column) if self.id_column else 'the index column'}"
        if self.unused:
            used += f"; not using {listed(self.unused)}"
        size = int(n_records * self.row_bytes)
        return Description(
            self.kind, name, self.width, n_records, size, self.id_column, self.columns,
            (*remarks, used),
        )  # fmt: skip


def require_columns(wanted: Sequence[str], names: Sequence[str], name: str) -> None:
    counts = Counter(names)
    for column in wanted:
        if counts[column] == 0:
            raise InputError(f"{name}: has no column {column!r}; it has {listed(names)}")
        if counts[column] > 1:
            raise InputError(f"{name}: has {counts[column]} columns named {column!r}")


def check_part(schema: pa.Schema, layout: Layout, options: ReadOptions, name: str) -> None:
    """Refuse a part whose columns do not match those that the layout was chosen from."""
    require_columns(layout.needed, schema.names, name)
    expected = "strings" if layout.form == "bracketed" else layout.form
    for column in layout.columns:
        type = schema.field(column).type
        if forms.form_of(type) != expected and not pa.types.is_null(type):
            raise InputError(f"{name}: column {column!r} holds {type}, unlike in the other parts")
    if layout.form == "numbers" and not options.columns:
        known = {*layout.needed, *layout.unused}
        for field in schema:
            is_new = field.name not in known and not is_id_name(field.name)
            if is_new and forms.form_of(field.type) == "numbers":
                raise InputError(
                    f"{name}: has a numeric column {field.name!r} that the first part lacks. "
                    "Choose the columns with --columns"
                )


def _pandas_index(schema: pa.Schema) -> list[str]:
    try:
        stored = json.loads((schema.metadata or {})[b"pandas"])["index_columns"]
        return [column for column in stored if column in schema.names]
    except (KeyError, ValueError, TypeError):
        return []


def _form(column: pa.ChunkedArray) -> Form | None:
    form = forms.form_of(column.type)
    if form == "strings":
        cells = forms.sample_strings(forms.plain(column))[:20]
        if 2 * sum(map(forms.is_bracketed, cells)) > len(cells):
            return "bracketed"
    return form


def _choose_points(
    sample: pa.Table, found: dict[str, Form | None], kind: Kind | None, name: str
) -> list[str]:
    def having(*wanted: Form) -> list[str]:
        return [column for column, form in found.items() if form in wanted]

    def only(candidates: list[str]) -> list[str]:
        if len(candidates) > 1:
            raise InputError(
                f"{name}: the points could be in any of {listed(candidates)}. Choose with --columns"
            )
        return candidates

    strings, scalars = having("strings"), having("numbers")
    if kind in (None, "vectors") and (vectors := having("lists", "spark", "bracketed")):
        return only(vectors)
    sequences = [
        column
        for column in strings
        if kind != "vectors"
        and look_like_sequences(forms.sample_strings(forms.plain(sample[column])))
    ]
    if kind is None and sequences:
        return only(sequences + scalars)
    if kind in (None, "vectors"):
        return scalars or (strings if kind is None and sample.num_columns == 1 else [])
    return only(strings if kind == "text" else sequences or strings)


def _choose_id(sample: pa.Table, index: list[str], used: Collection[str]) -> str | None:
    names = [c for c in sample.column_names if c not in used]
    ranked = [
        *(c for c in names if c.lower() == "id"),
        *(c for c in names if _ID.fullmatch(c)),
        *(c for c in index if c not in used),
        *(c for c in names if _INDEX.fullmatch(c)),
    ]
    types = {field.name: forms.plain_type(field.type) for field in sample.schema}
    for column in ranked:
        if not pa.types.is_nested(types[column]):
            return column
    if sample.column_names[0] in names and forms.form_of(sample.column(0).type) == "strings":
        cells = forms.sample_strings(forms.plain(sample.column(0)))
        if len(set(cells)) > 0.9 * len(cells):
            return str(sample.column_names[0])
    return None


def choose_layout(
    sample: pa.Table, options: ReadOptions, name: str, partition_keys: Collection[str] = ()
) -> Layout:
    """Decide how to read a table from its first rows."""
    sample = sample.slice(0, SAMPLE_ROWS)
    if sample.num_rows == 0 or sample.num_columns == 0:
        raise InputError(f"{name}: holds no records")
    names, index = sample.column_names, _pandas_index(sample.schema)
    wanted = None if options.kind == "objects" else options.kind
    given_id = [] if options.id_column is None else [options.id_column]
    require_columns([*(options.columns or ()), *given_id], names, name)

    if options.columns:
        chosen = list(options.columns)
    else:
        reserved = {*index, *partition_keys, *given_id}
        free = [c for c in names if c not in reserved]
        features = [c for c in free if not is_id_name(c)]
        require_columns(features, names, name)
        chosen = _choose_points(sample, {c: _form(sample[c]) for c in features}, wanted, name)
        if not chosen and wanted == "text" and "name" in free:
            chosen = ["name"]
    if not chosen:
        raise InputError(
            f"{name}: none of the columns {listed(names)} holds {wanted or 'vectors or sequences'}."
            " Choose with --columns"
        )
    for column in chosen:
        form = _form(sample[column])
        if form is None or (len(chosen) > 1 and form != "numbers"):
            raise InputError(
                f"{name}: column {column!r} holds {sample[column].type}. Choose numeric columns, "
                "or one column of vectors or strings"
            )
    assert form is not None
    id_column = given_id[0] if given_id else _choose_id(sample, index, set(chosen))
    if id_column is not None:
        require_columns([id_column], names, name)
    taken = {*chosen, id_column}
    unused = tuple(c for c in names if c not in taken)
    first, dtype = forms.plain(sample[chosen[0]]), np.dtype(np.float64)

    if form == "strings" or (form == "bracketed" and wanted == "text"):
        cells = forms.sample_strings(first)
        kind = string_kind(cells, wanted, f"{name}, column {chosen[0]!r}")
        size = 8 + sum(map(len, cells)) / max(len(cells), 1)
        return Layout(kind, "strings", tuple(chosen), id_column, None, dtype, size, unused)
    if wanted not in (None, "vectors"):
        raise InputError(f"{name}: {listed(chosen)} holds numbers, but the metric needs {wanted}")
    width = len(chosen) if form == "numbers" else forms.usual_width(first, form)
    if form != "bracketed":
        dtype = float_dtype(*(forms.element_dtype(sample[c].type) or dtype for c in chosen))
    size = width * dtype.itemsize
    if form == "spark" and width > _WIDEST_DENSE_SPARK:
        size = 16 * len(forms.flat_lists(first.field("values"))[1]) / len(first)
    else:
        check_width(width, name)
    return Layout("vectors", form, tuple(chosen), id_column, width, dtype, size, unused)
