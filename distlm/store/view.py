"""A finished run's summary and labels, for all that only reads them."""

from typing import Any, Self

import numpy as np
import pyarrow as pa

from distlm.core.columns import to_numpy
from distlm.core.points import Array
from distlm.shard.files import DOMAINS
from distlm.store.result import Result


class RunView:
    """The read-only half of `distlm.Run`."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def info(self) -> dict[str, Any]:
        """The content of run.json."""
        return self._result.info

    @property
    def n(self) -> int:
        """The number of records."""
        return int(self.info["n"])

    @property
    def k(self) -> int:
        """The number of clusters."""
        return int(self.info["k"])

    @property
    def levels(self) -> list[int]:
        """The numbers of clusters at which the run can be seen, ascending. `k` is one of them."""
        return self._result.levels

    def level(self, k: int) -> Self:
        """This run at the level of `k` clusters. No input is read and no distance computed.

        Levels are nested: two records together at one are together at every coarser one.
        """
        return type(self)(self._result.level(k))

    @property
    def queries(self) -> int:
        """One-vs-all queries computed, discarded guesses included."""
        return int(self.info["queries"])

    @property
    def cluster_sizes(self) -> list[int]:
        """The number of records in each cluster."""
        return list(self.info["cluster_sizes"])

    @property
    def warnings(self) -> list[str]:
        """Guesses about the input, and reasons to distrust the result."""
        return list(self.info["warnings"])

    @property
    def labels(self) -> Array:
        """Each record's cluster in input order, and -1 for none. Shape (n,)."""
        return self._column("cluster", "clusters")

    @property
    def confidence(self) -> Array:
        """How well each record fits its cluster, from 0 to 1. Not a probability. Shape (n,)."""
        return self._column("confidence", "confidence")

    @property
    def representatives(self) -> list[str]:
        """The id of one central member of each cluster."""
        model = self._result.model
        return [model.ids[landmark] for landmark in model.representatives]

    def to_arrow(self) -> pa.Table:
        """The columns ``row``, ``id``, ``cluster`` and ``confidence``."""
        return pa.concat_tables(self._result.tables())

    def domains(self) -> pa.Table:
        """Of a run made with ``domains=True``: a row for each domain, in input order.

        The columns are ``row``, ``id``, ``start``, ``end``, ``family`` and ``confidence``. Residues
        are counted from 1, and both ends are included.
        """
        return pa.concat_tables([DOMAINS.empty_table(), *self._result.domain_tables()])

    def to_pandas(self) -> Any:
        """The columns of `to_arrow`, as a data frame."""
        return self.to_arrow().to_pandas()

    def to_ray(self) -> Any:
        """A ``ray.data.Dataset``. Labels in a folder pass through this process only for `level`."""
        import ray.data

        if self._result.base or not (files := self._result.label_files()):
            return ray.data.from_arrow(list(self._result.tables()))
        filesystem = None if files[0].is_local else files[0].fs
        return ray.data.read_parquet([file.path for file in files], filesystem=filesystem)

    def _column(self, name: str, field: str) -> Array:
        if self._result.rows is not None:
            return np.concatenate([getattr(part.labels, field) for part in self._result.rows])
        return np.concatenate([to_numpy(table[name]) for table in self._result.tables()])
