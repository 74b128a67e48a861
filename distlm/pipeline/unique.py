"""The deduplicated data set: the shards read the input again, and keep the representatives."""

import re
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from distlm import metrics
from distlm.backends import open_pool
from distlm.core import documents
from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.progress import Progress
from distlm.core.wording import counted
from distlm.engines.common.dataset import refuse_unseen
from distlm.pipeline.settings import Execution
from distlm.shard.host import Host
from distlm.shard.unique import FINISHED, Chosen, UniqueRows
from distlm.sources import ReadOptions, Source, open_source
from distlm.sources.base import NO_TEXT
from distlm.sources.rows import unified
from distlm.store.model import Model
from distlm.store.result import Result

_MARK, _SUCCESS = "_distlm.json", "_SUCCESS"
"""Readers of Parquet folders skip both. The first is written before any part, the other last."""
_LEAST_BYTES, _BYTES_PER_CPU = 1 << 24, 1 << 28
"""Of points in a shard, and for each CPU that a cluster is asked to add."""
_CHECKED_IDS = 1000
_BITS = ("hamming", "jaccard")
_WAY_OUT = "Give it with --input, or with data= in Python."


def export_unique(
    result: Result,
    out: Location | None,
    data: Any,
    reading: ReadOptions,
    how: Execution,
    progress: Progress,
) -> None:
    """`data` is the run's input. None stands for the files that it recorded."""
    if out is None or out.is_web or out.url.endswith(("/-", "/dev/stdout")):
        raise InputError("the format 'unique' is a folder of Parquet files. Name one with -o.")
    if "assigned_by" in result.info:
        raise InputError(
            f"{result.out or 'the run'}: was made by assign, so its representatives are not among "
            "its records. Those with cluster -1 are the ones that repeat none of them."
        )
    model = result.held_model or _without_points(result)
    if model.kind == "objects":
        raise InputError("the format 'unique' is Parquet, and this run was made on Python objects")
    with (
        closing(_opened(result, model, data, reading)) as source,
        open_pool(how.backend, how.address, progress.say, how.placement_timeout, True) as pool,
    ):
        about, files = source.description, [file.location for file in getattr(source, "files", ())]
        if any(f"{file}/".startswith(f"{out}/") for file in files):
            raise InputError(f"{out}: holds the input. Choose another folder.")
        with progress.phase("start"):
            useful = how.shards or max(1, about.estimated_bytes // _LEAST_BYTES)
            needed = how.shards or 1 + about.estimated_bytes // _BYTES_PER_CPU
            cpus = pool.obtain(needed, useful, False)
        pool.start(source.splits(how.shards or min(cpus, useful)))
        progress.meter(pool.usage)
        with progress.phase("read"):
            pool.build(Host, metrics.resolve("euclidean"), how.memory, how.scratch)
            for room in (rooms := pool.ask(Host.room)):
                refuse_unseen(room, room.unseen)
            pool.build(UniqueRows, model.kind, about.name)
            counts, schemas = zip(*pool.ask(UniqueRows.survey), strict=True)
        if (n := sum(counts)) != result.info["n"]:
            raise InputError(
                f"{about.name}: has {counted(n, 'record')}, and the run's input had "
                f"{result.info['n']:,}. Give the same input."
            )
        with progress.phase("write"):
            mark = {"run": result.info["token"], "k": result.info["k"], "rows": list(counts)}
            _claim(out, mark, how.overwrite)
            for room, unseen in zip(rooms, pool.ask(Host.unseen, [out / _MARK]), strict=True):
                refuse_unseen(room, unseen and out)
            first_rows = np.cumsum([0, *counts])
            pool.ask(UniqueRows.write, first_rows, _chosen(model, n), unified(schemas), out)
            documents.write_bytes(out / _SUCCESS, b"")
            documents.remove(out / FINISHED)
    progress.say(f"Wrote {len(model.representatives):,} of {counted(n, 'record')} to {out}")


def _without_points(result: Result) -> Model:
    assert result.out
    result.label_files()
    return Model.read(result.out / "model", result.info["model"] | {"form": None})


def _opened(result: Result, model: Model, data: Any, reading: ReadOptions) -> Source:
    """Open the input as the run did, with all of its columns."""
    info, signature = result.info, result.info.get("identity", {})
    given = signature.get("parameters", info["input"])
    reading = replace(
        reading,
        id_column=reading.id_column or given["id_column"],
        columns=reading.columns or (given["columns"] and tuple(given["columns"])),
        on_invalid="skip" if info["invalid"] else "error",
        kind=model.kind,
        describe_by=NO_TEXT,
        whole_rows=True,
    )
    # Only these metrics read more than their kind of data: strings of the digits 0 and 1.
    opener = metrics.resolve(model.metric).open if model.metric in _BITS else open_source
    if data is not None:
        return opener(data, reading)
    names = [file["name"] for file in info["input"].get("files", ())]
    names = names or [name for name in signature.get("input", ()) if "/" in name]
    if not names or not all("/" in name for name in names):
        raise InputError(f"the run was made on {info['input']['name']}, not on files. {_WAY_OUT}")
    try:
        source = opener(names, replace(reading, file_order="given"))
    except InputError as error:
        raise InputError(f"{error}. That is the run's input. {_WAY_OUT}") from None
    before, now = signature.get("input", {}), source.fingerprint()
    if changed := [it for it in names if it in before and before[it] != now.get(it)]:
        source.close()
        raise InputError(
            f"{changed[0]}: has changed since the run. If its records have not, name the input "
            "with --input, or with data= in Python."
        )
    return source


def _chosen(model: Model, n: int) -> Chosen:
    landmarks, is_chosen = model.representatives, np.zeros(n, bool)
    is_chosen[model.rows[landmarks]] = True
    checked = landmarks[:: 1 + len(landmarks) // _CHECKED_IDS].tolist()
    ids = {int(model.rows[it]): model.ids[it] for it in checked}
    return Chosen(np.packbits(is_chosen, bitorder="little"), ids)


def _claim(out: Location, mark: dict[str, Any], overwrite: bool) -> None:
    """Keep the parts of an unfinished attempt at this export, and delete only an export's files."""
    names, earlier = documents.names_in(out), documents.read_json(out / _MARK)
    if earlier == mark and _SUCCESS not in names:
        return
    if names and earlier is None:
        raise InputError(f"{out}: is not empty. Choose a new folder.")
    if earlier and earlier.get("run") != mark["run"] and not overwrite:
        raise InputError(f"{out}: holds the export of another run. Replace it with --overwrite.")
    parts = [name for name in names if re.fullmatch(r"part-\d{5}\.parquet", name)]
    for name in (_SUCCESS, FINISHED, *parts):
        documents.remove(out / name)
    documents.write_bytes(out / _MARK, documents.to_json(mark))
