"""A run by identity in CD-HIT's format, clstr, and in USEARCH's, uc."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distlm.core.columns import to_arrow, to_numpy, to_strings
from distlm.core.errors import InputError
from distlm.core.points import Array, Ints, string_buffers
from distlm.report.lines import grouped, joined, lines, text, verbatim
from distlm.store.result import Result


@dataclass(frozen=True)
class _Members:
    clusters: Ints
    ids: pa.Array
    lengths: Ints
    identities: Array
    strands: Array

    def take(self, rows: Ints) -> "_Members":
        ids = self.ids.take(to_arrow(rows))
        return _Members(
            self.clusters[rows], ids, self.lengths[rows], self.identities[rows], self.strands[rows]
        )

    def percentages(self, digits: int) -> pa.Array:
        whole, part = np.divmod(np.rint(self.identities * 100.0 * 10**digits), 10**digits)
        return _filled(whole, ".", pc.utf8_lpad(_column(part), digits, "0"))

    def signs(self) -> pa.Array:
        return pc.if_else(self.strands < 0, text("-"), text("+"))


def clstr(result: Result) -> Iterator[bytes]:
    """Each cluster's representative, and then its other members in input order."""
    ids, lengths = _representatives(result, "clstr")
    is_protein, k = result.model.kind == "protein", len(ids)
    unit = "aa, >" if is_protein else "nt, >"

    def batches() -> Iterator[tuple[Array, pa.Array]]:
        numbers, sizes = np.arange(k), np.ones(k, np.int64)
        yield numbers, _filled(">Cluster ", numbers, "\n0\t", lengths, unit, ids, "... *")
        for it in _members(result):
            it = it.take(np.argsort(it.clusters, kind="stable")[np.sum(it.clusters < 0) :])
            within = np.arange(len(it.ids)) - np.searchsorted(it.clusters, it.clusters)
            start = sizes[it.clusters] + within, "\t", it.lengths, unit, it.ids, "... at "
            strand = () if is_protein else (it.signs(), "/")
            yield it.clusters, _filled(*start, *strand, it.percentages(2), "%")
            sizes += np.bincount(it.clusters, minlength=k)

    return grouped(batches(), k)


def uc(result: Result) -> Iterator[bytes]:
    """An S line for each representative, H or N for each other record, and C for each cluster.

    The representatives of an assigned run are not among its records, so it has only H and N.
    """
    ids, lengths = _representatives(result, "uc")
    numbers, is_protein = np.arange(len(ids)), result.model.kind == "protein"

    def summary(kind: str, counts: Array) -> Iterator[pa.Array]:
        if "assigned_by" not in result.info:
            yield _filled(f"{kind}\t", numbers, "\t", counts, "\t*" * 5 + "\t", ids, "\t*")

    def batches() -> Iterator[pa.Array]:
        yield from summary("S", lengths)
        for it in _members(result):
            is_hit = it.clusters >= 0
            targets = ids.take(pa.array(it.clusters, mask=~is_hit))
            start = "H\t", it.clusters, "\t", it.lengths, "\t", it.percentages(1), "\t"
            strand = "." if is_protein else it.signs()
            hits = _filled(*start, strand, "\t0\t0\t*\t", it.ids, "\t", targets)
            yield pc.if_else(is_hit, hits, _filled("N\t*\t*\t*\t.\t*\t*\t*\t", it.ids, "\t*"))
        yield from summary("C", np.array(result.info["cluster_sizes"]))

    return (lines([batch], "")[1].tobytes() for batch in batches())


def _representatives(result: Result, format: str) -> tuple[pa.Array, Ints]:
    """Their ids and lengths, in the order of the clusters."""
    if not result.info["parameters"].get("identity"):
        raise InputError(
            f"the format {format!r} holds alignments' identities, and this run was made without "
            "--identity. The format 'mmseqs' names the representative of every record"
        )
    model, chosen = result.model, result.model.representatives
    ids = verbatim(to_strings([model.ids[i] for i in chosen.tolist()]))
    return ids, np.diff(string_buffers(model.points)[0])[chosen]


def _members(result: Result) -> Iterator[_Members]:
    """The records that represent no cluster, in batches."""
    model = result.model
    leading = model.rows[:0] if "assigned_by" in result.info else model.rows[model.representatives]
    for labels, alignments in zip(result.tables(), result.alignment_tables(), strict=True):
        found = _Members(
            to_numpy(labels["cluster"]),
            verbatim(labels["id"].cast(pa.large_string()).combine_chunks()),
            to_numpy(alignments["length"]),
            to_numpy(labels["confidence"]).astype(np.float64),
            to_numpy(alignments["strand"]),
        )
        yield found.take(np.flatnonzero(np.isin(to_numpy(labels["row"]), leading, invert=True)))


def _column(part: str | Array | pa.Array) -> pa.Array | pa.Scalar:
    if isinstance(part, np.ndarray):
        return to_arrow(part.astype(np.int64)).cast(pa.large_string())
    return text(part) if isinstance(part, str) else part


def _filled(*parts: str | Array | pa.Array) -> pa.Array:
    """For each row, its constants, whole numbers and texts in a line."""
    return joined(list(map(_column, parts)), "")
