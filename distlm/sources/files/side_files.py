"""Tell the data in a folder from the files that lie beside it: settings, notes and results."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from distlm.core.wording import listed
from distlm.sources.formats import JSON, TABLE, Format, format_by_extension
from distlm.sources.formats.file import File, extension_of, without_extension

_SIDE_NAME = re.compile(
    r"(?i:(.*[_.-])?(config|settings|params|args|metadata|meta|manifest|info|infos|stats|metrics|"
    r"summary|schema|state|labels|ids|truth|hparams|centroids|centers|filenames)|"
    r"notes|log|index|mapping|names|paths|keys|vocab|tokenizer|modules|model|dataset_dict|"
    r"barcodes|genes|y|mean|std|annotations|clusters)"
)
_DOCUMENT = re.compile(r"(?i)(readme|licen[cs]e|changelog|requirements|(md5|sha\d+|check)sums)\b")
_NEVER_DATA = re.compile(r"md|rst|html|pdf|png|jpg|svg|log|ya?ml|toml|ini|cfg|py|ipynb|sh|fai|gzi")
_HUGGING_FACE_CACHE = re.compile(r"cache-[0-9a-f]{16}(_\d+_of_\d+)?\.arrow")
_RUN_PART = re.compile(r"(.*)/(?:labels|homes)/part-\d{5}\.parquet")
_RUN_FILE = re.compile(r"(labels|homes|model|distances)/.*|run\.json|report\.html")
_MINOR = 4
"""Files with less than a quarter of the bytes of the others are about the data, not the data."""


def _size(files: Sequence[File]) -> int:
    return sum(file.size for file in files)


def base_names(files: Sequence[File]) -> str:
    """Return the files as a message lists them."""
    return listed(sorted(os.path.basename(file.name) for file in files))


def _is_document(file: File) -> bool:
    format = format_by_extension(file.name)
    return (not format or format.is_vague) and bool(_DOCUMENT.match(os.path.basename(file.name)))


def is_side_name(file: File) -> bool:
    """Return whether the file is named as those beside the data usually are."""
    if (format := format_by_extension(file.name)) and format.reader.startswith("sequences."):
        return False
    stem = without_extension(os.path.basename(file.name))
    is_other = _NEVER_DATA.fullmatch(extension_of(file.name))
    return bool(is_other or _SIDE_NAME.fullmatch(stem)) or _is_document(file)


def without_runs(files: list[File]) -> list[File]:
    """Return the files that are not part of a run's output, unless there are no others."""
    paths = {file.name for file in files}
    folders = {match[1] for path in paths if (match := _RUN_PART.fullmatch(path))}
    kept = files
    for folder in folders:
        # An interrupted run has only some labels to show for itself.
        is_run = f"{folder}/run.json" in paths or f"{folder}/model/landmarks.parquet" in paths
        outside = [file for file in kept if not file.name.startswith(f"{folder}/")]
        others = [f for f in kept if not _RUN_FILE.fullmatch(f.name.removeprefix(f"{folder}/"))]
        kept = (outside if is_run else []) or others or kept
    return kept


def with_companions(files: list[File]) -> list[File]:
    """Return the files with the three that Cell Ranger writes for a sample as one."""
    by_name = {re.sub(r"\.gz$", "", file.name): file for file in files}
    whole: dict[File, File | None] = {}
    for name, matrix in by_name.items():
        if name.endswith("matrix.mtx"):
            barcodes, features, genes = (
                by_name.get(f"{name.removesuffix('matrix.mtx')}{it}.tsv")
                for it in ("barcodes", "features", "genes")
            )
            if barcodes and (features := features or genes):
                token = f"{matrix.token} {barcodes.token} {features.token}"
                whole[matrix] = replace(matrix, token=token, companions=(barcodes, features))
                whole[barcodes] = whole[features] = None
    return [kept for file in files if (kept := whole.get(file, file))] if whole else files


def _without_side_names(files: list[File]) -> list[File]:
    """Those of the data's own extension stay, since they may be parts of it."""
    rest = [file for file in files if not is_side_name(file)]
    rivals = [file for file in files if is_side_name(file) and format_by_extension(file.name)]
    is_known = any(format_by_extension(f.name) and extension_of(f.name) != "txt" for f in rest)
    if not is_known and _size(rest) <= _MINOR * _size(rivals):
        return files
    extensions = {extension_of(file.name) for file in rest} - {"json", ""}
    return rest + [file for file in rivals if extension_of(file.name) in extensions]


def data_files(files: list[File]) -> list[File]:
    """Return the files of a folder that hold its data."""
    if samples := [file for file in files if file.companions]:
        return samples
    originals = (f for f in files if not _HUGGING_FACE_CACHE.fullmatch(os.path.basename(f.name)))
    files = _without_side_names([f for f in originals if not _is_document(f)] or files)
    documents = [file for file in files if extension_of(file.name) == "json"]
    lines = [file for file in files if extension_of(file.name) in ("jsonl", "ndjson")]
    if _MINOR * _size(documents) < _size(lines):
        files = [file for file in files if extension_of(file.name) != "json"]
    groups: dict[Format, list[File]] = defaultdict(list)
    for file in files:
        format = format_by_extension(file.name)
        if format and ".txt" not in os.path.basename(file.name).lower():
            groups[format].append(file)
    largest = max(map(_size, groups.values()), default=0)
    for format in (TABLE, JSON):
        if format in groups and _MINOR * _size(groups[format]) < largest:
            del groups[format]
    primary = [file for format in groups if not format.is_secondary for file in groups[format]]
    texts = [file for file in files if ".txt" in os.path.basename(file.name).lower()]
    secondary = [file for group in groups.values() for file in group]
    if _MINOR * _size(texts) < _size(secondary):
        texts = []
    return primary or texts or secondary or files


def _may_be_data(ignored: list[File], kept: list[File]) -> list[File]:
    """Return the ignored files that the user may have meant."""
    doubtful = [file for file in ignored if not is_side_name(file)]
    if _size(doubtful) > _size(kept):
        return doubtful
    extensions = {extension_of(file.name) for file in kept} - {"json"}
    is_outweighed = all(map(is_side_name, kept)) or _size(ignored) > _MINOR * _size(kept)
    return [
        file
        for file in ignored
        if (format := format_by_extension(file.name))
        and not format.is_vague
        and (is_outweighed or not is_side_name(file) or extension_of(file.name) in extensions)
    ]


def doubts_about(kept: list[File], ignored: list[File]) -> Iterator[str]:
    """Yield what may be wrong with the choice of a folder's files."""
    not_of_runs = {file.name for file in without_runs(kept + ignored)}
    if doubtful := _may_be_data([file for file in ignored if file.name in not_of_runs], kept):
        yield f"reading {base_names(kept)} and not {base_names(doubtful)}, which may be data too"
    if 0 < len(sides := list(filter(is_side_name, kept))) < len(kept):
        yield f"reading {base_names(sides)} as a part of the data, though it may not be one"
    seen = Counter((without_extension(file.name), extension_of(file.name)) for file in kept)
    if copies := [f for f in kept if seen[without_extension(f.name), extension_of(f.name)] > 1]:
        yield f"reading {base_names(copies)}, which may be copies of one another"
