"""What a run with domains keeps beside its labels and its model."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from distlm.core import documents
from distlm.core.filesystem import Location
from distlm.engines.families.domains.rule import DomainRule


@dataclass(frozen=True)
class DomainModel:
    rule: DomainRule
    families: pa.Table
    """A row for each: ``family``, ``size``, ``proteins``, ``length`` and ``keywords``."""
    examples: pa.Table
    """A row for each landmark of the run's model, and then for each member that describes a
    cluster: its ``length``, and its ``domains`` as one flat list of start, end and family."""

    def write(self, folder: Location) -> dict[str, Any]:
        """Write the files, and return the part that goes into run.json."""
        values, arrays = self.rule.stored()
        for name, array in arrays.items():
            documents.write_array(folder / f"domain-{name}.npy", array)
        documents.write_table(folder / "domain-families.parquet", self.families)
        documents.write_table(folder / "domain-examples.parquet", self.examples)
        return values | {"arrays": list(arrays)}

    @classmethod
    def read(cls, folder: Location, about: dict[str, Any]) -> "DomainModel":
        arrays = {it: documents.read_array(folder / f"domain-{it}.npy") for it in about["arrays"]}
        tables = (folder / f"domain-{name}.parquet" for name in ("families", "examples"))
        return cls(DomainRule.restored(about, arrays), *map(documents.read_table, tables))
