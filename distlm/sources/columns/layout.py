"""Which columns of a table are its points and its ids. Every tabular input is decided here."""

import json
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.points import Kind
from distlm.core.wording import listed
from distlm.sources.base import NO_TEXT, Description, ReadOptions
from distlm.sources.columns import forms
from distlm.sources.columns.alphabet import string_kind
from distlm.sources.columns.choice import Choice, choose_points
from distlm.sources.columns.forms import Form
from distlm.sources.columns.identifiers import choose_id
from distlm.sources.columns.lookalikes import lookalike
from distlm.sources.columns.names import is_never_a_feature, series_role
from distlm.sources.columns.texts import choose_text
from distlm.sources.columns.vectors import flattening_warnings, float_dtype
from distlm.sources.limits import WIDEST_DENSIFIED, check_width

SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class Layout:
    """How to read a table: the columns of its points and ids, and their form."""

    kind: Kind
    form: Form
    columns: tuple[str, ...]
    id_column: str | None
    width: int | None
    dtype: np.dtype
    row_bytes: float
    """Roughly what one point takes in memory."""
    unused: tuple[str, ...]
    warnings: tuple[str, ...]
    text_column: str | None = None
    """It describes the records. A part may lack it."""
    whole_rows: bool = False

    @property
    def needed(self) -> list[str]:
        """The only columns that have to be read."""
        ids = [] if self.id_column is None else [self.id_column]
        return list(dict.fromkeys([*self.columns, *ids]))

    def wanted(self, names: Sequence[str]) -> list[str]:
        """Return the columns to read from a part that has these."""
        if self.whole_rows:
            require_columns(names, names, "the input")
            return list(names)
        text = [name for name in names if name == self.text_column]
        return list(dict.fromkeys([*self.needed, *text * (len(text) == 1)]))

    @property
    def is_sparse(self) -> bool:
        return self.form == "spark" and (self.width or 0) > WIDEST_DENSIFIED

    def describe(
        self, name: str, n_records: int, remarks: Sequence[str] = (), warnings: Sequence[str] = ()
    ) -> Description:
        count = f"{len(self.columns)} columns" if len(self.columns) > 1 else "column"
        used = f"Using {count} {listed(self.columns)}"
        if self.id_column is not None:
            used += f"; ids from {repr(self.id_column) if self.id_column else 'the index column'}"
        if self.text_column is not None:
            used += f"; examples and keywords from {self.text_column!r}"
        if unused := [column for column in self.unused if column != self.text_column]:
            used += f"; not using {listed(unused)}"
        size = int(n_records * self.row_bytes)
        return Description(
            self.kind, name, self.width, n_records, size, self.id_column, self.columns,
            (*remarks, used), (*warnings, *self.warnings), self.text_column,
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
    expected = "strings" if layout.form == "printed" else layout.form
    for column in layout.columns:
        type = schema.field(column).type
        if forms.form_of(type) != expected and not forms.is_void(type):
            raise InputError(f"{name}: column {column!r} holds {type}, unlike in the other parts")
    if layout.form == "numbers" and not options.columns:
        known = {*layout.needed, *layout.unused}
        for field in schema:
            is_new = field.name not in known and not is_never_a_feature(field.name)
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


def _form(sample: pa.Table, column: str) -> Form | None:
    """Return the form in which to read a chosen column."""
    form = forms.plain_form(sample[column])
    if form == "strings" and (found := lookalike(column, forms.plain(sample[column]))):
        return "printed" if found.is_readable and not found.is_sequence else form
    return form


def _choose(sample: pa.Table, reserved: Collection[str], options: ReadOptions, name: str) -> Choice:
    names, wanted = sample.column_names, None if options.kind == "objects" else options.kind
    free = [c for c in names if c not in reserved]
    features = [c for c in free if not is_never_a_feature(c)]
    require_columns(features, names, name)
    choice = choose_points(sample, features, wanted, name)
    if options.is_distances and choice.numbering:
        return Choice([c for c in features if c in {*choice.columns, *choice.numbering}])
    if choice.columns:
        return choice
    if wanted == "text" and "name" in free:
        return Choice(["name"])
    raise InputError(
        f"{name}: none of the columns {listed(names)} holds {wanted or 'vectors or sequences'}. "
        "Choose with --columns"
    )


def choose_layout(
    sample: pa.Table, options: ReadOptions, name: str, partition_keys: Collection[str] = ()
) -> Layout:
    """Decide how to read a table from its first rows."""
    sample = sample.slice(0, SAMPLE_ROWS)
    layout, text = _layout(sample, options, name, partition_keys), options.describe_by
    layout = replace(layout, whole_rows=options.whole_rows)
    if text == NO_TEXT or options.is_distances:
        return layout
    if text is not None:
        require_columns([text], sample.column_names, name)
    elif layout.kind != "text":
        text = choose_text(sample, layout.columns)
    return replace(layout, text_column=text)


def _layout(
    sample: pa.Table, options: ReadOptions, name: str, partition_keys: Collection[str]
) -> Layout:
    if sample.num_rows == 0 or sample.num_columns == 0:
        raise InputError(f"{name}: holds no records")
    names, index = sample.column_names, _pandas_index(sample.schema)
    wanted = None if options.kind == "objects" else options.kind
    given_id = [] if options.id_column is None else [options.id_column]
    require_columns([*(options.columns or ()), *given_id], names, name)

    if options.columns:
        choice = Choice(options.columns)
    else:
        choice = _choose(sample, {*index, *partition_keys, *given_id}, options, name)
    chosen, warnings = tuple(choice.columns), tuple(choice.warnings)
    for column in chosen:
        form = _form(sample, column)
        if form is None or (len(chosen) > 1 and form != "numbers"):
            raise InputError(
                f"{name}: column {column!r} holds {sample[column].type}. Choose numeric columns, "
                "or one column of vectors or strings"
            )
    assert form is not None
    id_column = given_id[0] if given_id else choose_id(sample, index, choice.numbering, set(chosen))
    if id_column is not None:
        require_columns([id_column], names, name)
    taken = {*chosen, id_column}
    unused = tuple(c for c in names if c not in taken)
    first, dtype = forms.plain(sample[chosen[0]]), np.dtype(np.float64)

    if form == "strings" or (form == "printed" and wanted == "text"):
        cells = forms.sample_strings(first)
        kind = string_kind(cells, wanted, f"{name}, column {chosen[0]!r}")
        size = 8 + sum(map(len, cells)) / max(len(cells), 1)
        return Layout(kind, "strings", chosen, id_column, None, dtype, size, unused, warnings)
    if wanted not in (None, "vectors"):
        raise InputError(f"{name}: has numbers in {listed(chosen)}, but the metric needs {wanted}")
    width = len(chosen) if form == "numbers" else forms.usual_width(first, form)
    if form != "printed":
        dtype = float_dtype(*(forms.element_dtype(sample[c].type) or dtype for c in chosen))
    size = width * dtype.itemsize
    if form == "spark" and width > WIDEST_DENSIFIED:
        size = 16 * len(forms.flat_lists(first.field("values"))[1]) / len(first)
    else:
        check_width(width, name)
    is_doubtful = not options.columns and not options.is_distances
    if is_doubtful and series_role(chosen) == "records":
        warnings += (
            f"The columns {listed(chosen)} are named like records, but each row is read as one. "
            "If the table lies sideways, transpose it",
        )
    if is_doubtful and form == "lists" and forms.is_list(forms.plain_type(first.type.value_type)):
        height = next((len(cell) for cell in first if cell.is_valid and len(cell)), 1)
        shape = (height, width // height)
        warnings += flattening_warnings(shape, forms.element_dtype(first.type) or dtype, name)
    return Layout("vectors", form, chosen, id_column, width, dtype, size, unused, warnings)
