"""The model: the landmarks' own data and the rule, which together label any point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core import documents
from distlm.core.columns import to_arrow, to_numpy, to_strings
from distlm.core.filesystem import Location
from distlm.core.points import Array, Floats, Ints, Kind, Points
from distlm.engines.common.graph import Graph
from distlm.engines.common.levels import Levels
from distlm.engines.common.rules import Rule, rule_named
from distlm.shard.labels import Tally
from distlm.shard.records import Names, header_text
from distlm.store import parts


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

    def write(self, folder: Location, form_of_parts: str | None = None) -> dict[str, Any]:
        """Write the files, and return the part that goes into run.json.

        With `form_of_parts`, the shards have written the landmarks' names and data.
        """
        values, own = self.rule.stored()

        def write(name: str, *rows: Array) -> None:
            documents.write_array(folder / f"{name}.npy", *rows)

        write("edges", self.graph.a, self.graph.b)
        write("weights", self.graph.weights)
        write("levels", self.levels.clusters)
        write("tally", self.tally.cells, self.tally.counts)
        for name, array in own.items():
            write(f"rule-{name}", array)
        if self.between is not None:
            write("between", self.between)
        if form_of_parts:
            write("homes", self.homes)
        return {
            "kind": self.kind,
            "width": self.width,
            "form": form_of_parts or self._write_landmarks(folder),
            "metric": self.metric,
            "constants": self.constants,
            "has_between": self.between is not None,
            "level": self.levels.own,
            "rule": self.rule.name,
            "rule_arrays": list(own),
            **values,
        }

    def _write_landmarks(self, folder: Location) -> str | None:
        columns = {
            "row": to_arrow(self.rows),
            "id": to_strings(self.ids),
            "header": to_strings(self.headers),
            "description": to_strings(self.texts),
            "cluster": to_arrow(self.clusters),
            "home": to_arrow(self.homes),
        }
        form = None if self.kind == "objects" else parts.form_of(self.points)
        if form == "text":
            columns["text"] = self.points
        elif form == "dense":
            documents.write_array(folder / "vectors.npy", self.points)
        elif form == "sparse":
            for name in parts.SPARSE_PARTS:
                documents.write_array(folder / f"{name}.npy", getattr(self.points, name))
        table = pa.Table.from_arrays(list(columns.values()), names=list(columns))
        documents.write_table(folder / "landmarks.parquet", table)
        return form

    @classmethod
    def read(cls, folder: Location, about: dict[str, Any]) -> "Model":
        def array(name: str) -> Array:
            return documents.read_array(folder / f"{name}.npy")

        if "landmark_parts" in about:
            table, (names, points) = {}, parts.read_landmarks(folder, about)
        else:
            table = documents.read_table(folder / "landmarks.parquet")
            names, points = _names(table), None
            if about["form"] == "text":
                points = table["text"].combine_chunks()
            elif about["form"]:
                points = parts.read_vectors(folder, about, len(table))
        if "rule" in about:
            own = {name: array(f"rule-{name}") for name in about["rule_arrays"]}
            hierarchy: dict[str, Any] = {
                "levels": Levels(array("levels"), about["level"]),
                "homes": to_numpy(table["home"]) if len(table) else array("homes"),
                "tally": Tally(*array("tally")),
            }
        else:
            own = {"groups": to_numpy(table["group"])}
            hierarchy = _format_1(own["groups"], to_numpy(table["cluster"]))
        a, b = array("edges")
        return cls(
            kind=about["kind"],
            width=about["width"],
            metric=about["metric"],
            constants=about["constants"],
            points=points,
            rule=rule_named(about.get("rule", "vote")).restored(about, own),
            between=array("between") if about.get("has_between", True) else None,
            graph=Graph(len(names.rows), a, b, array("weights")),
            **vars(names),
            **hierarchy,
        )


def _names(table: pa.Table) -> Names:
    ids, headers = table["id"].to_pylist(), table["header"].to_pylist()
    if "description" in table.column_names:
        return Names(to_numpy(table["row"]), ids, headers, table["description"].to_pylist())
    return Names(to_numpy(table["row"]), ids, headers, list(map(header_text, headers, ids)))


def _format_1(groups: Ints, clusters: Array) -> dict[str, Any]:
    """The fields that a model of format 1 lacks. Its rule gives the clusters themselves."""
    none = np.zeros(0, np.int64)
    levels = Levels.flat(int(groups.max()) + 1)
    return {"levels": levels, "homes": clusters, "tally": Tally(none, none)}
