"""A finished run, in memory or in its output folder."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from distlm.core import documents
from distlm.core.columns import to_arrow, to_numpy
from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.sequences.annotations import annotated
from distlm.shard.labels import Labels

if TYPE_CHECKING:
    from distlm.metrics.base import Metric
    from distlm.shard.files import LabelledRows
    from distlm.store.descriptions import Descriptions
    from distlm.store.domains import DomainModel
    from distlm.store.model import Model


@dataclass(frozen=True)
class Result:
    info: dict[str, Any]
    """The content of run.json."""
    out: Location | None = None
    rows: "list[LabelledRows] | None" = None
    """The labels, if there is no folder."""
    held_model: "Model | None" = None
    metric: "Metric | None" = None
    """The metric itself, in the process that made the run."""
    base: "Result | None" = None
    """The run as it was made, if this is another of its levels."""
    held_descriptions: "Descriptions | None" = None
    held_domains: "tuple[DomainModel, list[pa.Table]] | None" = None
    """Their model, and the domains themselves if there is no folder."""

    @property
    def levels(self) -> list[int]:
        return list(self.info.get("levels", [self.info["k"]]))

    def level(self, k: int) -> "Result":
        """The same run at the level of `k` clusters."""
        if isinstance(k, bool) or k not in self.levels:
            raise InputError(
                f"{self.out or 'the run'}: has no level of {k!r} clusters. "
                f"Its levels are {', '.join(map(str, self.levels))}."
            )
        base = self.base or self
        if k == base.info["k"]:
            return base
        model = base.model.at(k)
        numbers = model.levels.numbers
        info = base.info | model.levels.summary(model.tally, base.info["n"])
        info["parameters"] = info["parameters"] | {"k": info["k"]}
        rows = base.rows and [
            replace(part, labels=part.homes.mapped(numbers)) for part in base.rows if part.homes
        ]
        return Result(info, base.out, rows, model, base.metric, base)

    @cached_property
    def model(self) -> "Model":
        from distlm.store.model import Model

        if self.held_model is None and self.out:
            self._check_current()
            return Model.read(self.out / "model", self.info["model"])
        assert self.held_model
        return self.held_model

    @cached_property
    def descriptions(self) -> "Descriptions":
        from distlm.store.descriptions import Descriptions

        if self.base:
            return self.base.descriptions
        if self.held_descriptions:
            return self.held_descriptions
        if not self.out or "describe_by" not in self.info:
            return Descriptions.of_landmarks(self.model)
        self._check_current()
        if (parts := self.info["model"].get("member_parts")) is not None:
            return Descriptions.of_parts(self.out / "model", parts, self.model)
        return Descriptions.read(self.out / "model")

    @cached_property
    def domains(self) -> "DomainModel":
        from distlm.store.domains import DomainModel

        about, held = self._about_domains(), (self.base or self).held_domains
        if held:
            return held[0]
        assert self.out
        self._check_current()
        return DomainModel.read(self.out / "model", about["model"])

    def domain_tables(self) -> Iterator[pa.Table]:
        """The domains in input order, a bounded number at a time."""
        about, held = self._about_domains(), (self.base or self).held_domains
        if not self.out:
            return iter(held[1] if held else ())
        self._check_current()
        files = [self.out / "domains" / name for name in about["parts"]]
        return (table for file in files for table in _row_groups(file))

    def _about_domains(self) -> dict[str, Any]:
        if "domains" not in self.info:
            raise InputError(
                f"{self.out or 'the run'}: has no domains. Cluster its proteins with --domains."
            )
        return dict(self.info["domains"])

    def _check_current(self) -> None:
        info = documents.read_json(self.out / "run.json") if self.out else self.info
        if (info or {}).get("token") != self.info["token"]:
            raise InputError(
                f"{self.out}: the run there has been replaced or removed. Load it again."
            )

    def label_files(self) -> list[Location]:
        self._check_current()
        return [self.out / "labels" / name for name in self.info["parts"]] if self.out else []

    def tables(self) -> Iterator[pa.Table]:
        """The labels in input order, a bounded number of rows at a time."""
        for part in self.rows or ():
            yield from part.tables()
        for file in self.label_files():
            yield from self._relabelled(file) if self.base else _row_groups(file)

    def alignment_tables(self) -> Iterator[pa.Table]:
        """Of a run by identity: one for each of `tables`, with the same records."""
        for part in self.rows or ():
            yield from part.alignment_tables()
        if self.out:
            for name in self.info["parts"]:
                yield from _row_groups(self.out / "alignments" / name)

    def annotated_tables(self) -> Iterator[tuple[pa.Table, pa.Array | None]]:
        """Each of `tables`, and its records' ids or headers if those hold a size or a sample."""
        parts = [
            (it.tables(), it.header_tables() if it.headers else None) for it in self.rows or ()
        ]
        for file in self.label_files():
            assert self.out
            own = self.out / "headers" / file.path.rpartition("/")[2]
            with own.explained():
                headers = _row_groups(own) if own.fs.exists(own.path) else None
            parts.append((self._relabelled(file) if self.base else _row_groups(file), headers))
        for tables, headers in parts:
            for table in tables:
                column = next(headers)["header"] if headers else table["id"]
                yield table, annotated(column.cast(pa.large_string()).combine_chunks(), None)

    def _relabelled(self, file: Location) -> Iterator[pa.Table]:
        assert self.out
        homes = _row_groups(self.out / "homes" / file.path.rpartition("/")[2])
        for table, own in zip(_row_groups(file), homes, strict=True):
            found = Labels(to_numpy(own["home"]), to_numpy(own["confidence"]))
            found = found.mapped(self.model.levels.numbers)
            columns = [*table.columns[:2], to_arrow(found.clusters), to_arrow(found.confidence)]
            yield pa.Table.from_arrays(columns, schema=table.schema)


def _row_groups(file: Location) -> Iterator[pa.Table]:
    try:
        with file.explained(), file.fs.open(file.path, "rb") as stream:
            yield from documents.row_groups(stream)
    except pa.ArrowInvalid as error:
        raise InputError(f"{file}: damaged ({error})") from None
