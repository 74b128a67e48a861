"""How a staged result replaces the one in the output folder, so that one is whole at every moment.

A stage is a run folder under `_work`, and is complete once it has its run.json. Removing
OUT/run.json makes the stage the result. Its files are then copied into place, run.json last, and it
stays as it is until then, so whoever comes next can read it or do the copying again.
"""

import os
import re
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from distlm.core import documents
from distlm.core.filesystem import Location

OWN_FILES = {
    "labels": re.compile(r"part-\d{5}\.parquet"),
    "homes": re.compile(r"part-\d{5}\.parquet"),
    "alignments": re.compile(r"part-\d{5}\.parquet"),
    "headers": re.compile(r"part-\d{5}\.parquet"),
    "domains": re.compile(r"part-\d{5}\.parquet"),
    "model": re.compile(
        r"(landmarks|members|keywords)(-\d{5})?\.parquet|(vectors|data|indices|indptr)-\d{5}\.npy"
        r"|(between|edges|weights|vectors|data|indices|indptr|levels|homes|tally|rule-\w+)\.npy"
        r"|domain-\w+\.(npy|parquet)"
    ),
    "distances": re.compile(r"kept-[\w-]+\.npy"),
}
STAGE_NAME = re.compile(r"[0-9a-f]{12}")
_DRAFT = re.compile(r"run\.json\.[0-9a-f]{8}\.draft")
_REPORT_MARK = b'<meta name="generator" content="distlm">'


def is_complete(folder: Location) -> bool:
    return documents.read_bytes(folder / "run.json") is not None


def pending(out: Location) -> Location | None:
    """The stage that holds the result, if an exchange has begun and has not ended."""
    if is_complete(out):
        return None
    names = filter(STAGE_NAME.fullmatch, documents.names_in(out / "_work"))
    return next(filter(is_complete, (out / "_work" / name for name in names)), None)


def withdraw(out: Location) -> None:
    """End the old result. A store that denies deletes stops the exchange here, with it whole."""
    if is_complete(out):
        if _REPORT_MARK in (documents.read_bytes(out / "report.html") or b""):
            documents.remove_files([out / "report.html"])
        documents.remove_files([out / "run.json"])


def install(stage: Location, out: Location, check_lease: Callable[[], None]) -> None:
    """Copy a complete stage into `out`, which has no run.json. It can be repeated."""
    for part, own in OWN_FILES.items():
        source, target = stage / part, out / part
        new = {name for name in documents.names_in(source) if not name.endswith(".draft")}
        old = {name for name in documents.names_in(target) if own.fullmatch(name)}
        check_lease()
        documents.remove_files([target / name for name in old - new])
        with ThreadPoolExecutor(documents.REQUESTS_AT_ONCE) as threads:
            list(threads.map(_copy, [source / n for n in new], [target / n for n in new]))
        if old and not new and out.is_local:
            with suppress(OSError):
                os.rmdir(target.path)
    check_lease()
    documents.remove_files(
        [out / name for name in filter(_DRAFT.fullmatch, documents.names_in(out))]
    )
    if not _linked(stage / "run.json", out / "run.json"):
        documents.write_bytes(out / "run.json", documents.read_required(stage / "run.json"))


def _copy(source: Location, target: Location) -> None:
    with target.explained():
        if not target.is_local:
            target.fs.cp_file(source.path, target.path)
            return
        os.makedirs(os.path.dirname(target.path), exist_ok=True)
        with suppress(FileNotFoundError):
            os.remove(target.path)
        if not _linked(source, target):
            shutil.copyfile(source.path, target.path)


def _linked(source: Location, target: Location) -> bool:
    """Make a hard link, which takes no time or space, if the disk has them."""
    if target.is_local:
        with suppress(OSError):
            os.link(source.path, target.path)
            return True
    return False
