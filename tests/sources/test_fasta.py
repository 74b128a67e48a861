import bz2
import gzip
import io
import lzma
import random
import sys
import textwrap

import pyarrow as pa
import pytest

from distlm.sources import open_source
from tests.sources.reading import read, read_splits, refusal, write

RNG = random.Random(0)
IDS = [f"s{i}" for i in range(12)]
PROTEINS = ["".join(RNG.choices("ACDEFGHIKLMNPQRSTVWY", k=RNG.randint(25, 90))) for _ in IDS]
GENES = ["".join(RNG.choices("ACGT", k=80)) for _ in IDS]


def fasta(sequences=PROTEINS, body=lambda s: s, ids=IDS):
    return "".join(f">{i} café\n{body(s)}\n" for i, s in zip(ids, sequences, strict=False))


def numbered_blocks(sequence):
    return "\n".join(
        f"{at + 1:>6} {' '.join(textwrap.wrap(sequence[at : at + 30].lower(), 10))}"
        for at in range(0, len(sequence), 30)
    )


CLEAN = fasta()
SAVED = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "joined with boms": CLEAN.replace(">", "\ufeff>"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no bom": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": CLEAN.encode("latin-1"),
    "blank lines": "\n \n" + CLEAN.replace("\n", "\n\n"),
    "comments": "; made by hand\n" + fasta(body=lambda s: f"; a > b\n{s}"),
    "no final newline": CLEAN.rstrip(),
    "wrapped": fasta(body=lambda s: "\n".join(textwrap.wrap(s, 7))),
}
RAW = CLEAN.encode()
PACKED = {
    "a.fa.gz": gzip.compress(RAW),
    "members.FASTA.GZ": gzip.compress(RAW[:99]) + gzip.compress(RAW[99:]) + gzip.compress(b""),
    "a.faa.bz2": bz2.compress(RAW),
    "a.Fa.xz": lzma.compress(RAW),
    "a.pep.zst": pa.compress(RAW, "zstd", asbytes=True),
    "wide.fa.gz": gzip.compress(CLEAN.encode("utf-16")),
    "unpacked.fa.gz": RAW,
    "no-extension": gzip.compress(RAW),
    "a.txt": RAW,
}


@pytest.mark.parametrize("form", SAVED)
def test_however_it_was_saved(tmp_path, form):
    records = read(write(tmp_path / "a.fa", SAVED[form]))
    assert (records.ids, records.points) == (IDS, PROTEINS)
    assert records.headers[0] == "s0 café"
    assert records.description.kind == "protein"


@pytest.mark.parametrize("name", PACKED)
def test_however_it_was_packed(tmp_path, name):
    path = write(tmp_path / name, PACKED[name])
    assert read(path).points == PROTEINS
    assert all(read_splits([split]).ids for split in open_source(path).splits(3))


def test_many_files_come_in_sorted_order(tmp_path):
    paths = [write(tmp_path / f"{i:02}.fa", fasta([PROTEINS[i]], ids=[IDS[i]])) for i in range(12)]
    for data in (tmp_path, f"{tmp_path}/*.fa", paths[::-1], [str(path) for path in paths]):
        assert read(data).ids == IDS


def test_standard_input_is_copied_and_the_copy_removed(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(RAW))))
    source = open_source("-")
    splits = source.splits(3)
    assert read_splits(splits).points == PROTEINS
    assert list(source.fingerprint()) == ["standard input"]
    source.close()
    (copy,) = splits[0].locations()
    assert not copy.fs.exists(copy.path)


@pytest.mark.parametrize(
    "body",
    [str.lower, "{}*".format, "{}.".format, "{}*\n*".format, "-.".join, numbered_blocks],
)
def test_cleaning_is_counted(tmp_path, body):
    text = fasta(PROTEINS[:5], body) + fasta(PROTEINS[5:], ids=IDS[5:])
    records = read(write(tmp_path / "a.fa", text))
    assert records.points == PROTEINS
    assert records.noted("cleaned") == 5


def test_unusual_sequences_are_kept_as_they_are(tmp_path):
    odd = ["ACGTTGCA", "MBZJUOX*K", "MKVLA", "MKVLA", "Q" * 300, "MKWVTFISLL" * 3500]
    records = read(write(tmp_path / "a.fa", fasta(odd)))
    assert (records.points, records.description.kind, records.notes) == (odd, "protein", {})


def test_the_id_is_the_first_word(tmp_path):
    titles = ["sp|P00000|NAME_HUMAN words", "x" * 300, "  late\tstart", "twice", "twice", ""]
    records = read(write(tmp_path / "a.fa", "".join(f">{t}\nMKVLE\n" for t in titles)))
    assert records.ids == ["sp|P00000|NAME_HUMAN", "x" * 300, "late", "twice", "twice", None]
    assert records.headers == titles


def test_a_header_with_no_residues_keeps_its_row(tmp_path):
    records = read(write(tmp_path / "a.fa", ">a\n>b\nMKVLE\n>c\n--*\n>d\nMKE\n>e"))
    assert (records.ids, records.points) == (list("abcde"), [None, "MKVLE", None, "MKE", None])
    assert records.noted("no residues") == 3


def test_nucleotides_are_never_silently_protein(tmp_path):
    genes = write(tmp_path / "genes.fa", fasta(GENES, str.lower))
    assert read(genes).description.kind == "nucleotide"
    assert "genes.fa: holds nucleotide" in refusal(genes, kind="protein")
    mixed = write(tmp_path / "mixed.fa", CLEAN + fasta(GENES[:2]))
    assert read(mixed).noted("like DNA") == 2
    assert "holds protein" in refusal(mixed, kind="nucleotide")


def test_a_nucleotide_file_among_many_protein_files_is_named(tmp_path):
    for i in range(40):
        write(tmp_path / f"{i:02}.fa", fasta(GENES) if i == 2 else CLEAN)
    assert "02.fa: holds nucleotide" in refusal(tmp_path)


@pytest.mark.parametrize(
    "pasted", ["Error: no entry", "Internal Server Error", "404 not found", "<p>", "MKV>next"]
)
def test_a_pasted_message_is_refused_at_its_line(tmp_path, pasted):
    text = f"{CLEAN}>bad\nMKVLE\n{pasted}\n>last\nMKE\n".replace("\n", "\r\n")
    path = write(tmp_path / "a.fa.gz", gzip.compress(text.encode()))
    assert "a.fa.gz, line 27" in refusal(path)
    assert read(path, on_invalid="skip").points == [*PROTEINS, None, "MKE"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<!DOCTYPE html>\n<html></html>", "web page"),
        (gzip.compress(RAW)[:-20], "cut off"),
        (lzma.compress(RAW)[:-20], "cut off"),
        ("", "is empty"),
        (gzip.compress(b"\n"), "is empty"),
        ("MKVLE\n>a\nMKE\n", "line 1: expected a FASTA header"),
        (">a\nMKE\n>b\n" + "MKVLE" * 20_001, "line 3: a length of 100,005 is over the limit"),
    ],
    ids=range(7),
)
def test_refusals(tmp_path, content, cause):
    message = refusal(write(tmp_path / "a.fa", content))
    assert "a.fa" in message
    assert cause in message


def fastq(genes=GENES):
    return "".join(f"@r{i} x\n{s}\n+\n{'@+'[i % 2] * len(s)}\n" for i, s in enumerate(genes))


def test_fastq_qualities_are_never_taken_for_headers(tmp_path):
    genes = [*GENES, "", "ACGT" * 50_000]
    for name, order in (("a.fq", genes), ("reads", genes[::-1])):
        records = read(write(tmp_path / name, fastq(order)), shards=(1, 50))
        assert records.points == [gene or None for gene in order]
        assert (records.ids[1], records.description.kind) == ("r1", "nucleotide")
    assert read(write(tmp_path / "b.fq", fastq()), shards=(1, 200)).points == GENES


def test_broken_fastq(tmp_path):
    assert "line 48: 70 qualities" in refusal(write(tmp_path / "a.fq", fastq()[:-11]))
    assert "line 49" in refusal(write(tmp_path / "a.fq", fastq() + "@r\nACGT\n"))
