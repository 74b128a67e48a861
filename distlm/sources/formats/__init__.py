"""The file formats. Adding one is a module with a `Reader` and a line in `FORMATS`."""

import codecs
import re
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from distlm.core.errors import InputError
from distlm.sources.base import ReadOptions

if TYPE_CHECKING:
    from distlm.sources.formats.reader import Reader


@dataclass(frozen=True)
class Format:
    reader: str
    """``module.Class``, imported on first use so that a run loads only the format it reads."""
    extensions: str
    magic: bytes | None = None
    """First bytes that settle the format, whatever the file is called."""
    opening: bytes | None = None
    """How the text begins, for a file whose name does not tell."""
    is_vague: bool = False

    def load(self) -> "type[Reader]":
        module, name = self.reader.rsplit(".", 1)
        reader: type[Reader] = getattr(import_module(f"{__name__}.{module}"), name)
        return reader


_TABLE = Format("delimited.reader.DelimitedReader", "csv tsv tab psv")
_LINES = Format("lines.LinesReader", "txt text dat", is_vague=True)
FORMATS = (
    Format(
        "sequences.fasta.FastaReader",
        "fa fasta faa fna ffn frn fas fsa mpfa pep afa",
        opening=rb"([;#].*\n)*>",
    ),
    Format("sequences.fastq.FastqReader", "fq fastq", opening=rb"@.*\n(\w{999}|(.*\n)?\+)"),
    Format("tables.parquet.ParquetReader", "parquet parq pq", magic=rb"PAR1[\x00-\x1f]"),
    Format(
        "tables.arrow.ArrowReader", "arrow arrows feather ipc", magic=rb"ARROW1\0|\xff\xff\xff\xff"
    ),
    Format("arrays.npy.NpyReader", "npy", magic=rb"\x93NUMPY"),
    Format("tables.jsonl.JsonLinesReader", "jsonl ndjson json", opening=rb'\{\s*"|\[\s*[-\d{].*,'),
    _TABLE,
    _LINES,
)

_BY_EXTENSION = {extension: f for f in FORMATS for extension in f.extensions.split()}
_EXTENSION = re.compile(r"\.(\w+?)(\.(gz|gzip|bgz|bz2|xz|zst|zstd))?$")
_UNREADABLE = {
    rb"(?i)\s*<(!doctype|html|head|body|\?xml)": "is a web page or XML, perhaps a failed download",
    rb"PK\x03\x04": "is a ZIP archive, such as .xlsx or .npz. Unpack it, or save it as CSV or NPY",
    rb"(?s).{257}ustar[ \0]": "is a tar archive. Unpack it",
    rb"\x89HDF": "is HDF5. Save the array as NPY or Parquet",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Run git lfs pull",
}
_NUMBER = re.compile(rb"[-+]?\.?\d[-+.\deE]*")


def format_by_extension(name: str) -> Format | None:
    match = _EXTENSION.search(name.lower())
    return _BY_EXTENSION.get(match[1]) if match else None


def _is_table(text: bytes, options: ReadOptions) -> bool:
    if options.columns or options.id_column or options.kind == "vectors":
        return True
    if options.kind not in (None, "objects"):
        return False
    lines = [line for line in text.splitlines()[:200] if line.strip() and line[:1] != b"#"]
    cells = [cell for line in lines for cell in re.findall(rb'[^\s,;|"\[\]]+', line)]
    if 3 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= len(cells):
        return True
    return any(all(mark in line for line in lines[:-1] or lines) for mark in (b"\t", b","))


def detect_format(name: str, head: bytes, options: ReadOptions) -> Format:
    for format in FORMATS:
        if format.magic and re.match(format.magic, head):
            return format
    text = head.removeprefix(codecs.BOM_UTF8)
    for mark, cause in _UNREADABLE.items():
        if re.match(mark, text):
            raise InputError(f"{name}: {cause}")
    named = format_by_extension(name)
    if named and (not named.is_vague or (options.kind == "text" and not options.columns)):
        return named
    text = b"\n".join(line.strip() for line in text.splitlines() if line.strip())
    for format in FORMATS:
        if format.opening and re.match(format.opening, text):
            return format
    return _TABLE if _is_table(text, options) else _LINES
