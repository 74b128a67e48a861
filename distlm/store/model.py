"""The model: the landmarks' own data and the rule, which together label any point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.algorithm.graph import Graph
from distlm.algorithm.rules import Rule, rule_named
from distlm.core import documents
from distlm.core.columns import to_arrow, to_numpy, to_strings
from distlm.core.filesystem import Location
from distlm.core.points import Array, Floats, Ints, Kind, Points, is_sparse, is_strings

_SPARSE_PARTS = ("data", "indices", "indptr")


@dataclass(frozen=True)
class Model:
    """Whatever has one entry for each landmark is in the order of selection."""

    kind: Kind
    width: int | None
    metric: str
    constants: dict[str, Any]
    points: Points
    """None after loading a run on Python objects, which are never stored."""
    rule: Rule
    rows: Ints
    ids: list[str]
    headers: list[str]
    clusters: Array
    """The label of each landmark's own point."""
    between: Floats
    """The distances among the landmarks."""
    graph: Graph

    @property
    def representatives(self) -> Ints:
        """For each cluster, the landmark in it that most points lean on."""
        order = np.argsort(-self.graph.degrees, kind="stable")
        order = order[self.clusters[order] >= 0]
        return order[np.unique(self.clusters[order], return_index=True)[1]]

    def write(self, folder: Location) -> dict[str, Any]:
        """Write the files, and return the part that goes into run.json."""
        values, own = self.rule.stored()
        columns = {
            "row": to_arrow(self.rows),
            "id": to_strings(self.ids),
            "header": to_strings(self.headers),
            "cluster": to_arrow(self.clusters),
            "group": to_arrow(own["groups"]),
        }
        graph = self.graph
        arrays = {
            "between": self.between,
            "edges": np.array([graph.a, graph.b]),
            "weights": graph.weights,
        }
        if self.kind == "objects":
            form = None
        elif is_strings(self.points):
            form, columns["text"] = "text", self.points
        elif is_sparse(self.points):
            form = "sparse"
            arrays |= {name: getattr(self.points, name) for name in _SPARSE_PARTS}
        else:
            form, arrays["vectors"] = "dense", self.points
        table = pa.Table.from_arrays(list(columns.values()), names=list(columns))
        documents.write_table(folder / "landmarks.parquet", table)
        for name, array in arrays.items():
            documents.write_array(folder / f"{name}.npy", array)
        return {
            "kind": self.kind,
            "width": self.width,
            "form": form,
            "metric": self.metric,
            "constants": self.constants,
            **values,
        }

    @classmethod
    def read(cls, folder: Location, about: dict[str, Any]) -> "Model":
        def array(name: str) -> Array:
            return documents.read_array(folder / f"{name}.npy")

        table, points = documents.read_table(folder / "landmarks.parquet"), None
        if about["form"] == "text":
            points = table["text"].combine_chunks()
        elif about["form"] == "dense":
            points = array("vectors")
        elif about["form"] == "sparse":
            from scipy import sparse

            points = sparse.csr_array(
                tuple(map(array, _SPARSE_PARTS)), (len(table), about["width"])
            )
        a, b = array("edges")
        return cls(
            kind=about["kind"],
            width=about["width"],
            metric=about["metric"],
            constants=about["constants"],
            points=points,
            rule=rule_named("vote").restored(about, {"groups": to_numpy(table["group"])}),
            rows=to_numpy(table["row"]),
            ids=table["id"].to_pylist(),
            headers=table["header"].to_pylist(),
            clusters=to_numpy(table["cluster"]),
            between=array("between"),
            graph=Graph(len(table), a, b, array("weights")),
        )
