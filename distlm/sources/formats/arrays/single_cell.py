"""Single-cell data: the arrays that AnnData spreads over a group, and types of features."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.core.wording import listed
from distlm.sources.formats.arrays.stored import (
    FileArrays,
    StoredArray,
    as_columns,
    as_text,
    sparse_matrix,
)

_GENES = "Gene Expression"


def text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def joined(
    attributes: Mapping[str, Any], parts: dict[str, StoredArray], name: str
) -> StoredArray | None:
    """Return the one array that a group of an HDF5 file stands for, if it does."""
    encoding = text(attributes.get("encoding-type", attributes.get("h5sparse_format", "")))
    if {"data", "indices", "indptr"} <= parts.keys():
        if "barcodes" in parts and "shape" in parts:
            # Genes by cells in compressed columns is cells by genes in compressed rows.
            return sparse_matrix("csr", parts["shape"].read(0, 3)[::-1], parts, name)
        if encoding[:3] in ("csr", "csc"):
            shape = attributes.get("shape", attributes.get("h5sparse_shape"))
            return sparse_matrix(encoding[:3], shape, parts, name)
    if parts.keys() == {"values", "mask"} and encoding.startswith("nullable"):
        return _nullable(parts["values"], parts["mask"])
    if parts.keys() == {"codes", "categories"} and encoding != "dataframe":
        codes, categories = parts["codes"], parts["categories"]

        def read(start: int, stop: int) -> Array:
            labels = [*as_text(categories.read(0, categories.shape[0])), ""]
            return np.array(labels, object)[codes.read(start, stop)]

        return StoredArray(codes.shape, np.dtype(str), read, check=codes.check)
    return None


def _nullable(values: StoredArray, mask: StoredArray) -> StoredArray:
    """A missing value is NaN among numbers, and empty as an id."""

    def texts(start: int, stop: int) -> Array:
        return np.where(mask.read(start, stop), "", as_text(values.read(start, stop)))

    def numbers(start: int, stop: int) -> Array:
        return np.where(mask.read(start, stop), np.nan, values.read(start, stop))

    if not values.is_numeric:
        return replace(values, read=texts)
    return replace(values, dtype=np.dtype(np.float64), read=numbers, texts=texts)


def data_frame(attributes: Mapping[str, Any], parts: dict[str, StoredArray]) -> StoredArray | None:
    """Return the numeric columns of a group that is a data frame, as a matrix."""
    order = [key for key in map(text, np.ravel(attributes.get("column-order", []))) if key in parts]
    columns = [parts[key] for key in order if parts[key].is_numeric and parts[key].width == 1]
    return as_columns(columns) if len({column.shape for column in columns}) == 1 else None


def by_feature_type(
    found: FileArrays, key: str, types: Sequence[str], is_asked: bool, name: str
) -> FileArrays:
    """Offer each type of feature in the matrix `key` as a matrix. Genes are the default.

    Counts of genes, antibodies and peaks have different scales, so one type would drown the rest.
    """
    matrix, counts = found.arrays[key], Counter(types)
    if len(counts) < 2:
        return found
    if matrix.shape[1:] != (len(types),):
        raise InputError(f"{name}: is damaged: its list of features does not fit its matrix")
    kinds = np.array(types)
    arrays = found.arrays | {f"{key}/{it}": _some_columns(matrix, kinds == it) for it in counts}
    mixed = f"{name}: mixes the feature types {listed(list(counts))}"
    advice = f"--columns picks a type by its name, or all of them by {key!r}"
    if is_asked:
        return replace(found, arrays=arrays)
    if _GENES not in counts:
        raise InputError(f"{mixed}. {advice}")
    warning = f"{mixed}. Using only the {counts[_GENES]:,} genes. {advice}"
    return FileArrays(arrays, f"{key}/{_GENES}", found.ids, [*found.warnings, warning])


def _some_columns(matrix: StoredArray, kept: Array) -> StoredArray:
    def read(start: int, stop: int) -> Any:
        return matrix.read(start, stop)[:, np.flatnonzero(kept)]

    return replace(matrix, shape=(matrix.shape[0], int(kept.sum())), read=read)
