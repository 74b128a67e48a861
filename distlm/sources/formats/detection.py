"""Tell a file's format from its first bytes and its name, or say why it cannot be read."""

import codecs
import re
from itertools import groupby, pairwise

from distlm.core.errors import InputError
from distlm.sources.base import ReadOptions
from distlm.sources.formats import (
    FASTQ,
    FORMATS,
    LINES,
    TABLE,
    TRIANGLE,
    VECS,
    WRAPPED_FASTQ,
    Format,
    format_by_extension,
)
from distlm.sources.formats.content import Content

_UNREADABLE = {
    rb"(?i)\s*<(!doctype|html|head|body|\?xml)": "is a web page or XML, perhaps a failed download",
    rb"(?s).{257}ustar[ \0]": "is a tar archive. Unpack it",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Run git lfs pull",
    rb"\x80[\x02-\x05]": "is a Python pickle, which is never loaded. Save it as NPY or Parquet",
}
_OTHER_TEXT = {
    rb"(HEADER    |(ATOM  |HETATM) *\d+ |CRYST1  |MODEL +\d+\n|REMARK +\d+\s)": "a PDB structure",
    rb"(#.*\n)*data_\S+\n(#.*\n)*(_|loop_)": "a CIF structure",
    rb"(.*\n){0,3}.* V[23]000\n": "an SDF or MOL file",
    rb"(#.*\n)*@<TRIPOS>": "a MOL2 file",
    rb"##fileformat=VCF": "VCF",
    rb"##gff-version": "GFF",
    rb"H\tVN:Z:": "a GFA graph",
    rb"(#.*\n)*(\S+\t){2}[\d.]+(\t\d+){7}\t *\d[\d.]*e[-+]\d+\t *[\d.]+\n": "a table of BLAST hits",
    rb"##maf": "a MAF alignment",
    rb"@(HD|SQ)\t": "SAM",
    rb"HMMER\d|INFERNAL\d|HHsearch \d": "a profile",
    rb"(?i)#mega\s": "a MEGA alignment",
    rb"T?BLAST[NPX] \d": "a BLAST report",
    rb"\(\S*:[\d.]+\S*\)\S*;": "a Newick tree",
    rb"(#.*\n)*[-+\d.,]+( qid:\d+)?( \d+:[-+\d.eE]+){2}": "in LIBSVM's format",
}
"""Formats that would otherwise pass for lines of text, or for a table with a long title."""
_NUMBER = re.compile(rb"[-+]?\.?\d[-+.\deE]*")
_WRAPPED_READ = re.compile(rb"@[^\r\n@]*+(?:[\r\n]++[A-Za-z.*-]++ *+){2}[\r\n]")
_NAME_AND_SEQUENCE = re.compile(rb"\S+ +[A-Za-z*.-]{25,}")
_ALIGNED = re.compile(rb"(\S+)\s+[A-Za-z*.?-]{10}[A-Za-z*.? -]*+\d*")
_BANNER_LINES = 20
_TEXT_MAGICS = [
    format.magic
    for format in FORMATS
    if format.magic and format.reader.startswith(("sequences.", "arrays.matrix_market."))
]


def is_much_numbers(text: bytes) -> bool:
    """Return whether a third of the words at the top of a text are numbers."""
    lines = [line for line in text.splitlines()[:200] if line[:1] != b"#"]
    cells = [cell for line in lines for cell in re.findall(rb'[^\s,;|"\[\]()]+', line)]
    return 3 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= len(cells)


def _is_table(text: bytes, options: ReadOptions) -> bool:
    if options.columns or options.id_column or options.kind == "vectors":
        return True
    lines = [line for line in text.splitlines()[:200] if line.strip() and line[:1] != b"#"]
    whole = lines[:-1] or lines
    if options.kind != "text" and whole and all(map(_NAME_AND_SEQUENCE.fullmatch, whole)):
        return True
    if options.kind not in (None, "objects"):
        return False
    return is_much_numbers(text) or any(all(m in line for line in whole) for m in (b"\t", b","))


def _refuse_headless(head: bytes, name: str) -> None:
    """Refuse a known format under some other lines, and blocks that repeat the same names."""
    lines = head.splitlines()
    for i in range(1, min(len(lines), _BANNER_LINES)):
        rest = b"\n".join([*lines[i : i + 3], b""])
        if lines[i].strip() and any(re.match(magic, rest) for magic in _TEXT_MAGICS):
            shown = lines[i][:40].decode(errors="replace")
            raise InputError(
                f"{name}, line {i + 1}: {shown!r} must be the first line. Remove those above it"
            )
    named = (_ALIGNED.fullmatch(line) for line in lines)
    blocks = [[m[1] for m in run if m] for is_row, run in groupby(named, bool) if is_row]
    if any(a == b and len(set(a)) > 1 for a, b in pairwise(blocks)):
        raise InputError(
            f"{name}: seems to be an interleaved alignment, with no known first line. "
            "Convert it to FASTA"
        )


def detect_format(content: Content, options: ReadOptions) -> Format:
    """Return the format of an open file."""
    format = _detect(content, options)
    return WRAPPED_FASTQ if format == FASTQ and _WRAPPED_READ.search(content.head()) else format


def _detect(content: Content, options: ReadOptions) -> Format:
    name = content.file.name
    named = format_by_extension(name)
    if named == VECS:
        # These have no signature, and their first numbers can spell that of another format.
        return VECS
    text = content.head().removeprefix(codecs.BOM_UTF8)
    for format in FORMATS:
        if format.magic and re.match(format.magic, text):
            return format
    for mark, cause in _UNREADABLE.items():
        if re.match(mark, text):
            raise InputError(f"{name}: {cause}")
    if options.is_distances and not re.match(rb"\s*[\[{]", text) and b"\0" not in text:
        from distlm.sources.formats.delimited.triangle import is_triangle

        if is_triangle(content):
            return TRIANGLE
    if named and (
        not named.is_vague or (named == LINES and options.kind == "text" and not options.columns)
    ):
        return named
    head, text = text, b"\n".join(line.strip() for line in text.splitlines() if line.strip())
    for mark, what in _OTHER_TEXT.items():
        if re.match(mark, text) and not options.columns:
            raise InputError(
                f"{name}: is {what}, which distlm does not read. Convert it to FASTA or a table"
            )
    for format in FORMATS:
        if format.opening and re.match(format.opening, text):
            return format
    if not options.columns:
        _refuse_headless(head, name)
    return TABLE if _is_table(text, options) else LINES
