"""The domains' part of a run: find them or place known ones, then describe and write them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core.columns import to_arrow, to_lists, to_strings
from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.points import Ints
from distlm.engines.base import Clustering
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.graph import Links
from distlm.engines.families.domains.finder import DomainFinder, need, place_known
from distlm.engines.families.domains.placed import Census, Placed
from distlm.engines.families.domains.rule import DomainRule
from distlm.pipeline.checkpoints import Checkpoints
from distlm.pipeline.job import Job
from distlm.shard.calls import Shards
from distlm.store.description.members import quota_of
from distlm.store.descriptions import Descriptions
from distlm.store.domains import DomainModel
from distlm.store.model import Model


@dataclass(frozen=True)
class FoundDomains:
    """Domains that lie in the shards' `Placed`, and the rule that labels them."""

    rule: DomainRule
    queries: int
    earlier: DomainModel | None = None
    """That of the run which assigns. The model's landmarks are then records of that run."""

    def write(
        self, shards: Shards, model: Model, descriptions: Descriptions, folder: Location | None
    ) -> tuple[dict[str, Any], tuple[DomainModel, list[pa.Table]]]:
        """Return ``domains`` of run.json, their model, and with no folder the domains."""
        census = Census.summed(shards.tell(Placed.label, self.rule.choices, self.rule.families))
        sizes, lengths = _sizes_and_medians(census.lengths, self.rule.k)
        columns = {
            "family": to_arrow(np.arange(self.rule.k, dtype=np.int32)),
            "size": to_arrow(sizes),
            "proteins": to_arrow(census.proteins),
            "length": to_arrow(lengths),
            "keywords": _keywords(shards, census.proteins).cast(pa.list_(pa.string())),
        }
        families = pa.Table.from_arrays(list(columns.values()), names=list(columns))
        if self.earlier:
            landmarks = self.earlier.examples.slice(0, len(model.rows))
        else:
            landmarks = _examples(shards, model.rows)
        examples = pa.concat_tables([landmarks, _examples(shards, descriptions.members.rows)])
        found = DomainModel(self.rule, families, examples)
        info: dict[str, Any] = {"n": int(sizes.sum()), "k": self.rule.k, "queries": self.queries}
        if not folder:
            return info, (found, [it for part in shards.ask(Placed.tables) for it in part])
        info["parts"] = [name for name in shards.ask(Placed.write, folder / "domains") if name]
        return info | {"model": found.write(folder / "model")}, (found, [])


def check(job: Job) -> None:
    """Refuse an input or a metric in which no domains can be found."""
    about, search = job.source.description, job.metric.search(0)
    if about.kind != "protein":
        raise InputError(f"{about.name}: holds {about.kind} data, and --domains is for proteins")
    if not (search and search.has_profiles):
        raise InputError(
            f"--domains needs the built-in protein search, not the metric {job.metric.name!r}. "
            "Leave out --metric."
        )


def find(
    job: Job, data: Dataset, clustering: Clustering, seed: int, checkpoints: Checkpoints | None
) -> FoundDomains:
    data.check_room(need)
    finder = DomainFinder(data, clustering, seed, job.progress)
    if checkpoints:
        checkpoints.follow(finder)
    return FoundDomains(finder.run(), finder.queries)


def place(job: Job, data: Dataset, known: DomainModel) -> FoundDomains:
    place_known(data, known.rule, job.progress)
    return FoundDomains(known.rule, len(known.rule.families), known)


def _sizes_and_medians(lengths: Links, k: int) -> tuple[Ints, Ints]:
    """Of each family. The median is the lower one, and 0 for a family with no domain."""
    sizes = np.bincount(lengths.cells >> 32, lengths.sums, k).astype(np.int64)
    middles = np.searchsorted(np.cumsum(lengths.sums), np.cumsum(sizes) - sizes // 2)
    return sizes, np.append(lengths.cells & 0xFFFFFFFF, 0)[middles] * (sizes > 0)


def _keywords(shards: Shards, proteins: Ints) -> pa.Array:
    """Of each family, from the texts of the proteins that have it."""
    parts = shards.ask(Placed.texts, quota_of(proteins) / proteins.clip(1))
    texts = [text for part in parts for text in part[1]]
    if not any(texts):
        return to_lists(to_strings([]), 0 * proteins)
    from distlm.store.description.keywords import keywords
    from distlm.store.description.terms import Terms

    families = np.concatenate([part[0] for part in parts])
    weights = proteins[families] / np.bincount(families)[families]
    return keywords(Terms.of(texts, are_proteins=True), weights, families[None], [len(proteins)])


def _examples(shards: Shards, rows: Ints) -> pa.Table:
    """The length and the domains of the proteins in these rows, in the order given."""
    distinct, order = np.unique(rows, return_inverse=True)
    lengths, domains = map(np.concatenate, zip(*shards.ask(Placed.of_rows, distinct), strict=True))
    firsts = np.searchsorted(domains[:, 0], rows)
    counts = np.searchsorted(domains[:, 0], rows, "right") - firsts
    places = np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)
    lists = to_lists(to_arrow(domains[places, 1:].astype(np.int32)), 3 * counts)
    return pa.Table.from_arrays([to_arrow(lengths[order]), lists], names=["length", "domains"])
