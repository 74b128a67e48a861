"""A finished run, in memory or in its output folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from distlm.core import documents
from distlm.core.errors import InputError
from distlm.core.filesystem import Location

if TYPE_CHECKING:
    from distlm.metrics.base import Metric
    from distlm.shard.files import LabelledRows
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

    @cached_property
    def model(self) -> "Model":
        from distlm.store.model import Model

        if self.held_model is None and self.out:
            self._check_current()
            return Model.read(self.out / "model", self.info["model"])
        assert self.held_model
        return self.held_model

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
            try:
                with file.explained(), file.fs.open(file.path, "rb") as stream:
                    yield from documents.row_groups(stream)
            except pa.ArrowInvalid as error:
                raise InputError(f"{file}: damaged ({error})") from None
