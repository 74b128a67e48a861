"""The file formats. Adding one is a module with a `Reader` and a line in `FORMATS`."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from distlm.sources.formats.file import extension_of

if TYPE_CHECKING:
    from distlm.sources.formats.reader import Reader


@dataclass(frozen=True)
class Format:
    """A file format, and how to recognise it."""

    reader: str
    """``module.Class``, imported on first use so that a run loads only the format it reads.
    Modules under ``sequences.`` are taken to hold sequences."""
    extensions: str
    magic: bytes | None = None
    """First bytes that settle the format, whatever the file is called. The first match wins, so a
    format inside a zip or HDF5 file belongs in the reader of its container."""
    opening: bytes | None = None
    """How the text begins, for a file whose name does not tell."""
    is_vague: bool = False
    """Whether files of other formats have these extensions too."""
    is_secondary: bool = False
    """Whether such files are often models or by-products, when they lie beside other data."""

    def load(self) -> "type[Reader]":
        module, name = self.reader.rsplit(".", 1)
        reader: type[Reader] = getattr(import_module(f"{__name__}.{module}"), name)
        return reader


def _secondary(reader: str, extensions: str, magic: bytes | None = None) -> Format:
    return Format(reader, extensions, magic, is_secondary=True)


TABLE = Format("delimited.reader.DelimitedReader", "csv tsv tab psv")
JSON = Format(
    "tables.json.JsonReader", "jsonl ndjson json", opening=rb'\{\s*"|\[\s*[-\d{["](?s:.*),'
)
LINES = Format("lines.LinesReader", "txt text dat", is_vague=True)
FASTQ = Format(
    "sequences.fastq.FastqReader", "fq fastq", opening=rb"@.*\n(\w{999}|(.*\n|(\w+\n)*)\+)"
)
WRAPPED_FASTQ = Format("sequences.wrapped_fastq.WrappedFastqReader", "")
TRIANGLE = Format("delimited.triangle.TriangleReader", "")
VECS = _secondary("arrays.vecs.VecsReader", "fvecs dvecs ivecs bvecs fbin f16bin ibin u8bin i8bin")
FORMATS = (
    Format(
        "sequences.fasta.FastaReader",
        "fa fasta faa fna ffn frn fas fsa mpfa pep afa",
        opening=rb"([;#].*\n)*>(?!([ \t]-?\d*\.\d\S*){3})",
    ),
    _secondary("sequences.fasta.FastaReader", "a2m a3m mfa"),
    FASTQ,
    _secondary(
        "sequences.biopython.GenBankReader",
        "gb gbk gbff genbank gp gpff",
        rb"(?s)(\s*|.{0,40}Genetic Sequence Data Bank.{0,999}?[\r\n])LOCUS  +[^\r\n]*\d (bp|aa)\b",
    ),
    _secondary("sequences.biopython.EmblReader", "embl", rb"\s*ID   [^\r\n]*\d BP\.\s"),
    _secondary("sequences.biopython.UniProtReader", "swiss", rb"\s*ID   [^\r\n]*\d AA\.\s"),
    _secondary(
        "sequences.biopython.PirReader", "pir", rb"\s*>(P1|F1|D[LC]|R[LC]|N[13]);\S++[^>]*\*\s"
    ),
    _secondary("sequences.biopython.StockholmReader", "sto stk sth stockholm", rb"\s*# STOCKHOLM"),
    _secondary(
        "sequences.biopython.ClustalReader",
        "clw clustal",
        rb"\s*(CLUSTAL|MUSCLE|PROBCONS|MSAPROBS|Kalign)\b[^\r\n,\t]*+\s*?(?>\r\n|[\r\n]){2}",
    ),
    _secondary("sequences.biopython.NexusReader", "nex nexus nxs", rb"(?i)\s*#NEXUS\s"),
    _secondary("sequences.biopython.MsfReader", "msf", rb"\s*(!![AN]A_MULTIPLE_|PileUp\s+MSF:)"),
    Format(
        "sequences.biopython.PhylipReader",
        "phy phylip",
        opening=rb"\d+[ \t]+\d+[ \tIS]*\n(\S+\s+|.{10})[A-Za-z?*.-][A-Za-z?*. -]{3,}(\n|\Z)",
        is_secondary=True,
    ),
    Format("tables.parquet.ParquetReader", "parquet parq pq", magic=rb"PAR1[\x00-\x1f]"),
    Format("tables.arrow.ArrowReader", "arrow arrows feather ipc", magic=rb"ARROW1\0|\xff{4}"),
    Format("arrays.npy.NpyReader", "npy", magic=rb"\x93NUMPY"),
    _secondary("arrays.npz.NpzReader", "npz", rb"PK\x03\x04"),
    _secondary("arrays.hdf5.Hdf5Reader", "h5 hdf5 hdf he5 h5ad", rb"\x89HDF"),
    _secondary("arrays.safetensors.SafetensorsReader", "safetensors", rb'(?s).{4}\0{4}\{\s*"'),
    _secondary("arrays.matrix_market.MatrixMarketReader", "mtx", rb"(?i)\s*%%MatrixMarket"),
    VECS,
    JSON,
    TABLE,
    LINES,
    Format(LINES.reader, "vec w2v aln msa", is_vague=True, is_secondary=True),
)

_BY_EXTENSION = {extension: f for f in FORMATS for extension in f.extensions.split()}


def format_by_extension(name: str) -> Format | None:
    """Return the format that a file's name claims, if any."""
    return _BY_EXTENSION.get(extension_of(name))
