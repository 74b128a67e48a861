"""The model: the landmarks' own data and the rule, which together label any point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core import documents
from distlm.core.columns import to_arrow, to_numpy, to_strings
from distlm.core.filesystem import Location
from distlm.core.points import Array, Floats, Ints, Kind, Points, is_sparse, is_strings
from distlm.engines.common.graph import Graph
from distlm.engines.common.levels import Levels
from distlm.engines.common.rules import Rule, rule_named
from distlm.shard.labels import Tally
from distlm.shard.records import header_text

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
    texts: list[str]
    """What describes each landmark's own record, which may be nothing."""
    between: Floats | None
    """The distances among the landmarks, if the engine has them all."""
    graph: Graph
    levels: Levels
    """From the homes that `rule` gives to the clusters."""
    homes: Array
    """The home of each landmark's own point."""
    tally: Tally
    """Of the run's points, from which each level's sizes follow."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "levels" not in state:
            state = state | _format_1(state["rule"].groups, state["clusters"])
            state["texts"] = list(map(header_text, state["headers"], state["ids"]))
        vars(self).update(state)

    def at(self, k: int) -> "Model":
        """With the level of `k` clusters as its own."""
        levels = replace(self.levels, own=self.levels.ks.index(k))
        return replace(self, levels=levels)

    @cached_property
    def clusters(self) -> Array:
        """The cluster of each landmark's own point."""
        return np.append(self.levels.numbers, -1).astype(np.int32)[self.homes]

    @cached_property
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
            "description": to_strings(self.texts),
            "cluster": to_arrow(self.clusters),
            "home": to_arrow(self.homes),
        }
        graph = self.graph
        arrays = {
            "edges": np.array([graph.a, graph.b]),
            "weights": graph.weights,
            "levels": self.levels.clusters,
            "tally": np.array([self.tally.cells, self.tally.counts]),
            **{f"rule-{name}": array for name, array in own.items()},
        }
        if self.between is not None:
            arrays["between"] = self.between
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
            "has_between": self.between is not None,
            "level": self.levels.own,
            "rule": self.rule.name,
            "rule_arrays": list(own),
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
        if "rule" in about:
            own = {name: array(f"rule-{name}") for name in about["rule_arrays"]}
            hierarchy: dict[str, Any] = {
                "levels": Levels(array("levels"), about["level"]),
                "homes": to_numpy(table["home"]),
                "tally": Tally(*array("tally")),
            }
        else:
            own = {"groups": to_numpy(table["group"])}
            hierarchy = _format_1(own["groups"], to_numpy(table["cluster"]))
        a, b = array("edges")
        ids, headers = table["id"].to_pylist(), table["header"].to_pylist()
        if "description" in table.column_names:
            texts = table["description"].to_pylist()
        else:
            texts = list(map(header_text, headers, ids))
        return cls(
            kind=about["kind"],
            width=about["width"],
            metric=about["metric"],
            constants=about["constants"],
            points=points,
            rule=rule_named(about.get("rule", "vote")).restored(about, own),
            rows=to_numpy(table["row"]),
            ids=ids,
            headers=headers,
            texts=texts,
            between=array("between") if about.get("has_between", True) else None,
            graph=Graph(len(table), a, b, array("weights")),
            **hierarchy,
        )


def _format_1(groups: Ints, clusters: Array) -> dict[str, Any]:
    """The fields that a model of format 1 lacks. Its rule gives the clusters themselves."""
    none = np.zeros(0, np.int64)
    levels = Levels.flat(int(groups.max()) + 1)
    return {"levels": levels, "homes": clusters, "tally": Tally(none, none)}
