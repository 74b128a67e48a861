"""Accessions in place of ids such as ``sp|P00000|X_HUMAN``, as MMseqs2 writes them."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from distlm.core.columns import to_strings
from distlm.store.model import Model
from distlm.store.result import Result

_DATABASES = r"(?:sp|tr|gb|ref|emb|dbj|pdb|bbs|lcl|cl)\||(?:pir|prf)\|\||(?:gnl|pat)\|[^|]*\|"
_ACCESSION = rf"(?s)^(?:gi\|\d+\|)?(?:{_DATABASES})([^|]+).*$"
"""NCBI's forms of a FASTA identifier. Any other id stays whole."""


def _accessions(ids: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(ids, _ACCESSION, r"\1")


class WithAccessions(Result):
    @classmethod
    def of(cls, result: Result) -> "WithAccessions":
        return cls(*(getattr(result, field.name) for field in fields(result)))

    @cached_property
    def model(self) -> Model:
        model = super().model
        return replace(model, ids=_accessions(to_strings(model.ids)).to_pylist())

    def tables(self) -> Iterator[pa.Table]:
        return map(_with_accessions, super().tables())

    def domain_tables(self) -> Iterator[pa.Table]:
        return map(_with_accessions, super().domain_tables())


def _with_accessions(table: pa.Table) -> pa.Table:
    return table.set_column(1, "id", _accessions(table["id"]))
