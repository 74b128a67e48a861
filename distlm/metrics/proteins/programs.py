"""One-vs-all queries as database searches by BLAST+, DIAMOND or MMseqs2.

Each program is set up so that whether it reports a pair, and with what score, depends on that pair
alone: no cap on hits, no E-value that grows with the shard, no masking by the shard's content.
"""

import os
import shutil
import socket
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array, Floats, Points, string_buffers
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index
from distlm.metrics.proteins.homology import Homology, distances_from_bits
from distlm.metrics.proteins.score_search import ScoreSearch
from distlm.metrics.proteins.scratch import Scratch
from distlm.sequences.blosum import ALPHABET, CODES, bits
from distlm.sequences.hits import Search

_LETTERS = np.frombuffer(ALPHABET.encode(), np.uint8)[CODES].tobytes()
"""Each byte as the built-in metric reads it."""
_MOST_PAIRS = 1 << 21
"""In one call, which bounds the size of its output."""


@dataclass(frozen=True)
class _Program(Homology):
    programs: ClassVar[tuple[str, ...]]
    apt: ClassVar[str]
    conda: ClassVar[str]

    def check(self) -> None:
        for program in self.programs:
            self.find(program)

    def find(self, program: str) -> str:
        if (path := shutil.which(program)) is None:
            raise InputError(
                f"the metric {self.name!r} needs {program}, which is not on the PATH on "
                f"{socket.gethostname()}. Install it with `sudo apt install {self.apt}` or `conda "
                f"install -c conda-forge -c bioconda {self.conda}`, or use the built-in 'protein'."
            )
        return os.path.abspath(path)

    def prepare(self, points: Points, workspace: Workspace) -> Index:
        return _ProgramIndex(self, points, workspace)

    def search(self, residues: int) -> Search:
        return ScoreSearch(self)

    @abstractmethod
    def build(self, scratch: Scratch) -> None:
        """Make a database of targets.fa."""

    @abstractmethod
    def run(self, scratch: Scratch, n_targets: int) -> Array:
        """The hits of queries.fa, as rows of query number, target number and bit score."""


@dataclass(frozen=True)
class Blast(_Program):
    name = "blast"
    programs = ("blastp", "makeblastdb")
    apt, conda = "ncbi-blast+", "blast"

    def build(self, scratch: Scratch) -> None:
        # The cut-off within a search follows the database's shortest sequence, so all get the same.
        with open(scratch.folder / "targets.fa", "ab") as file:
            file.write(b">shortest\nX\n")
        scratch.run(self.find("makeblastdb"), "-in", "targets.fa", "-dbtype", "prot", "-out", "db")

    def run(self, scratch: Scratch, n_targets: int) -> Array:
        output = scratch.run(
            *(self.find("blastp"), "-db", "db", "-query", "queries.fa", "-num_threads", 1),
            *("-max_target_seqs", n_targets + 5, "-dbsize", 1_000_000, "-evalue", 100),
            *("-comp_based_stats", 0, "-seg", "no", "-max_hsps", 1),
            *("-outfmt", "6 qseqid sseqid score"),
        )
        return _scored(output)


@dataclass(frozen=True)
class Diamond(_Program):
    name = "diamond"
    programs = ("diamond",)
    apt, conda = "diamond-aligner", "diamond"

    def build(self, scratch: Scratch) -> None:
        scratch.run(self.find("diamond"), "makedb", "--in", "targets.fa", "-d", "db", "-p", 1)

    def run(self, scratch: Scratch, n_targets: int) -> Array:
        # Seeded modes index the database anew in every call. For one query, --swipe is faster.
        output = scratch.run(
            *(self.find("diamond"), "blastp", "-d", "db", "-q", "queries.fa", "-p", 1, "--quiet"),
            *("--swipe", "-k", 0, "--min-score", 16, "--masking", 0, "--comp-based-stats", 0),
            *("--outfmt", 6, "qseqid", "sseqid", "score"),
        )
        # Beyond 16 bits, DIAMOND 2.1 can give a target the score of the one before it.
        return _scored(output, most=2**15 - 1)


@dataclass(frozen=True)
class Mmseqs(_Program):
    name = "mmseqs"
    programs = ("mmseqs",)
    apt, conda = "mmseqs2", "mmseqs2"
    invalid_reason = "MMseqs2 cannot search with a sequence of over 65,000 residues"

    def invalid(self, points: Points) -> Array:
        return np.diff(string_buffers(points)[0]) > 65_000

    def build(self, scratch: Scratch) -> None:
        self._create(scratch, "targets.fa", "db")

    def run(self, scratch: Scratch, n_targets: int) -> Array:
        for file in scratch.folder.glob("call-*"):
            file.unlink()
        self._create(scratch, "queries.fa", "call-queries")
        program, pair = self.find("mmseqs"), ("call-queries", "db", "call-candidates")
        common = ("-e", "1e30", "--comp-bias-corr", 0, "--threads", 1, "-v", 1)
        # The k-mer prefilter spends seconds on its tables in every call, and this one has none.
        scratch.run(
            *(program, "ungappedprefilter", *pair, *common),
            *("--max-seqs", n_targets, "--min-ungapped-score", 38),
        )
        scratch.run(program, "align", *pair, "call-hits", "--alignment-mode", 1, *common)
        data, hits = (scratch.folder / "call-hits").read_bytes(), []
        for entry in (scratch.folder / "call-hits.index").read_text().splitlines():
            query, start, size = map(int, entry.split())
            lines = data[start : start + size - 1].splitlines()
            hits += [(query, *map(int, line.split(b"\t", 2)[:2])) for line in lines]
        return np.array(hits, np.float64).reshape(-1, 3)

    def _create(self, scratch: Scratch, fasta: str, name: str) -> None:
        """Unshuffled, a database numbers its records in the order of the file."""
        scratch.run(self.find("mmseqs"), "createdb", fasta, name, "--dbtype", 1, "--shuffle", 0)


def _scored(table: bytes, most: float = np.inf) -> Array:
    """Raw scores are exact, where printed bit scores are cut to whole numbers from 100 on."""
    hits = np.array(table.replace(b"s", b"").split(), np.float64).reshape(-1, 3)
    hits[:, 2] = bits(np.minimum(hits[:, 2], most))
    return hits


def _fasta(sequences: Points) -> Iterator[bytes]:
    """A final X adds to no alignment, and keeps DIAMOND from refusing a peptide such as GATTACA."""
    offsets, data = string_buffers(sequences)
    for i in range(len(sequences)):
        residues = data[offsets[i] : offsets[i + 1]].tobytes().translate(_LETTERS)
        yield b">s%d\n%bX\n" % (i, residues)


class _ProgramIndex(Index):
    def __init__(self, metric: _Program, points: Points, workspace: Workspace) -> None:
        self._metric, self._points = metric, points
        self._lengths = np.diff(string_buffers(points)[0])
        self._scratch, self._is_built = Scratch(workspace), False

    def distances(self, queries: Points) -> Floats:
        scratch, n = self._scratch, len(self._lengths)
        # Built at the first query, because only an index that exists can be closed to stop it.
        if not self._is_built:
            scratch.write("targets.fa", _fasta(self._points))
            self._metric.build(scratch)
            (scratch.folder / "targets.fa").unlink()
            self._is_built = True
        out, step = np.empty((len(queries), n), np.float32), max(1, _MOST_PAIRS // n)
        for start in range(0, len(queries), step):
            part = queries[start : start + step]
            scratch.write("queries.fa", _fasta(part))
            hits, best = self._metric.run(scratch, n), np.zeros((len(part), n))
            np.maximum.at(best, tuple(hits[:, :2].astype(np.int64).T), hits[:, 2])
            for j, length in enumerate(np.diff(string_buffers(part)[0])):
                out[start + j] = distances_from_bits(best[j], length, self._lengths)
        return out

    def close(self) -> None:
        self._scratch.close()
