"""What holds for every format: the same records from anywhere, and damage refused."""

import gzip
import sys
import textwrap

import numpy as np
import pytest

import distlm
from distlm.sources import open_source
from distlm.sources.formats import blocks
from tests.data import error
from tests.sources.reading import read, refusal, write
from tests.sources.writers import (
    FILES,
    GENES,
    GROUPS,
    IDS,
    PROTEINS,
    SEQUENCES,
    VECTORS,
    VECTORS_WITH_IDS,
    X,
    fasta,
)

pytestmark = pytest.mark.filterwarnings("ignore:Expected sequence length")


def expected(name):
    if name in SEQUENCES:
        return IDS, SEQUENCES[name][1]
    return IDS if name in VECTORS_WITH_IDS else [None] * len(X), X.tolist()


@pytest.mark.parametrize("name", FILES)
def test_the_same_records_on_any_shards(tmp_path, monkeypatch, name):
    monkeypatch.setattr(blocks, "BATCH_BYTES", 900)
    records = read(write(tmp_path / name, FILES[name]), shards=(1, 5))
    assert (records.ids, records.points) == expected(name)
    assert not records.description.warnings
    packed = read(write(tmp_path / f"{name}.gz", gzip.compress(FILES[name], 1)), shards=[2])
    assert (packed.ids, packed.points) == expected(name)


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith(("vecs", "bin"))])
def test_the_content_tells_the_format(tmp_path, name):
    assert read(write(tmp_path / "download", FILES[name]), [1]).points == expected(name)[1]


@pytest.mark.parametrize("name", SEQUENCES)
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_sequence_formats_with_other_line_ends(tmp_path, name, end):
    content = (
        (FILES[name].decode() + "   \n" * (name != "a.a3m")).replace("\n", end).encode("utf-8-sig")
    )
    records = read(write(tmp_path / "a.txt", content), [2])
    assert (records.ids, records.points) == expected(name)


def test_each_reader_gives_the_labels_of_parquet_or_fasta_from_an_object_store(moto):
    alike = {
        "a.parquet": "stored.npz csc.h5ad half.safetensors a.fvecs sparse.mtx words.vec array.json",
        "proteins.fa": "a.gp a.sto",
        "genes.fa": "wrapped.fq",
    }
    files = FILES | {"proteins.fa": fasta(PROTEINS), "genes.fa": fasta(GENES)}
    bucket = moto.new_bucket()

    def labels(name, shards):
        moto.fs.pipe_file(url := f"{bucket}/{name}", files[name])
        options = {"backend": "local", "shards": shards, "storage_options": moto.options}
        return distlm.cluster(url, 3, quiet=True, **options).labels.tolist()

    for plain, names in alike.items():
        wanted = labels(plain, 1)
        assert error(GROUPS, wanted) == 0
        for name in names.split():
            assert labels(name, 3) == wanted, name


@pytest.mark.parametrize("name", [name for name in FILES if name != "a.a3m"])
def test_a_cut_off_file_is_refused(tmp_path, name):
    for size in (len(FILES[name]) * 5 // 9, len(FILES[name]) - 17):
        assert name in refusal(write(tmp_path / name, FILES[name][:size]))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("stored.npz", b"(24, 6), }         ", b"(24000000000, 6), }"),
        ("half.safetensors", b'"shape":[24,6]', b'"shape":[99,9]'),
        ("half.safetensors", VECTORS["half.safetensors"][:8], (1 << 60).to_bytes(8, "little")),
        ("a.fvecs", np.int32(6).tobytes(), np.int32(2**31 - 1).tobytes()),
        ("a.fbin", np.int32(24).tobytes(), np.int32(2**31 - 1).tobytes()),
        ("sparse.mtx", b"24 6 ", b"24000000000000 6 "),
        ("sparse.mtx", b"24 6 ", b"24 6 100000000"),
        ("dense.mtx", b"24 6\n", b"25 6\n"),
        ("words.vec", b"24 6\n", b"24000000000 6\n"),
        ("a.gb", b"      130 bp", b"130000000 bp"),
        ("relaxed.phy", b"24 130", b"24000000000 130"),
        ("a.nex", b"ntax=24", b"ntax=24000000000"),
        ("a.sto", b"#=GF SQ 24", b"#=GF SQ 25"),
    ],
)
def test_a_header_that_claims_too_much_is_refused(tmp_path, name, old, new):
    assert old in FILES[name]
    assert name in refusal(write(tmp_path / name, FILES[name].replace(old, new, 1)))


def test_a_compressed_header_is_doubted_before_memory_is_planned(tmp_path):
    content = FILES["a.npy"].replace(b"(24, 6), }         ", b"(24000000000, 6), }")
    with pytest.raises(distlm.InputError, match="is cut off"):
        open_source(write(tmp_path / "a.npy.gz", gzip.compress(content)))


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("chunked.h5", "h5py", "hdf5"),
        ("a.gb", "Bio", "bio"),
        ("half.safetensors", "safetensors", "safetensors"),
    ],
)
def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install 'distlm[{extra}]'" in refusal(write(tmp_path / name, FILES[name]))


def test_entries_and_alignments_keep_their_places_and_titles(tmp_path):
    lines = FILES["a.gb"].splitlines(keepends=True)
    firsts = [i for i, line in enumerate(lines) if line.startswith(b"LOCUS")]
    assert read(write(tmp_path / "a.gb", FILES["a.gb"]), [1]).headers[0] == "r00 a toy"
    del lines[firsts[9] - 2]
    assert f"line {firsts[8] + 1}:" in refusal(write(tmp_path / "a.gb", b"".join(lines)))
    assert read(write(tmp_path / "two.sto", FILES["a.sto"] * 2)).points == PROTEINS * 2


def test_a_bad_element_of_a_json_array_is_named_by_its_row(tmp_path):
    rows = [*X[:20].tolist(), [1.0], *X[21:].tolist()]
    path = write(tmp_path / "a.json", str(rows))
    assert "a.json, row 20: the vector has 1 number," in refusal(path)
    assert read(path, on_invalid="skip").points == [*rows[:20], None, *rows[21:]]


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ("ENTRY  K{i}\nNAME  toy {w}\nCLASS  other\n", "keywords"),
        ("title: {w} tale\nauthor: {w}\n", "keywords"),
        ("{w} of the house\nsecond {w}\n%%\n", "'%%' recurs"),
        ("{w}_{i}\n" + PROTEINS[0] + "\n", "alternate"),
        ("{w}\n  of the {w}\n  and more\n", "indented"),
        ("{w} street\nnear {w}\n\n", "groups of 2"),
        ("name={w}\nsize=large\n", "every 2 lines"),
        ("Gene{w}\n" + PROTEINS[0] + "\n", "every 2 lines"),
        ("<s of={w}>" + PROTEINS[0] + "</s>\n", "alternate"),
        ("{w}\tq\t98.5\t100\t1\t0\t1\t100\t1\t100\t1e-50\t200\n", "BLAST"),
        (f"a  {PROTEINS[0]}\nb  {PROTEINS[1]}\n\n", "interleaved"),
        ("ATOM      {i}  CA  ALA A   1      11.104   6.134  -6.504\n", "PDB"),
        ("1 2:0.5 7:0.{i}\n", "LIBSVM"),
    ],
    ids=lambda value: value[:8],
)
def test_structured_text_never_passes_for_lines(tmp_path, record, cause):
    words = ["elm", "oak", "ash", "fir", "yew", "box", "bay", "fig"]
    text = "".join(record.format(i=i, w=word) for i, word in enumerate(words))
    assert cause in refusal(write(tmp_path / "a.txt", text))


@pytest.mark.parametrize("name", ["a.gb", "a.sto", "a.aln", "a.nex", "sparse.mtx"])
def test_a_known_format_under_a_banner_is_refused(tmp_path, name):
    assert "line 3" in refusal(write(tmp_path / "a.txt", b"Sent on Monday\n\n" + FILES[name]))


def test_wrapped_sequences_with_no_headers_are_refused(tmp_path):
    wrapped = (textwrap.fill(s[: 45 + 20 * (i % 4)], 20) for i, s in enumerate(PROTEINS))
    assert "wrapped sequences" in refusal(write(tmp_path / "a.txt", "\n\n".join(wrapped)))


def test_a_few_bad_lines_among_sequences_can_be_skipped(tmp_path):
    path = write(tmp_path / "a.txt", "\n".join([*PROTEINS, "n/a?", "<none>", "!"]))
    assert read(path, on_invalid="skip").points == [*PROTEINS, None, None, None]


@pytest.mark.parametrize("mark", ["\ufeff", "\x1a"])
def test_a_mark_after_the_last_line_is_no_line(tmp_path, mark):
    assert read(write(tmp_path / "a.txt", f"an elm\nan oak\n{mark}")).points == ["an elm", "an oak"]


def test_json_numbers_do_not_depend_on_their_neighbours(tmp_path):
    path = write(tmp_path / "a.jsonl", f"[1, 2]\n[3, 4]\n[{10**19}, 5]\n" + "[6, 7]\n" * 9 + "[")
    assert read(path, on_invalid="skip").points[2] == [1e19, 5]


def test_lines_of_a_log_are_records(tmp_path):
    lines = ["INFO started up", "WARN disk is slow", "ERROR lost the disk"] * 5
    records = read(write(tmp_path / "a.log", "\n".join(lines)))
    assert (records.points, records.description.warnings) == (lines, ())
    unknown = read(write(tmp_path / "a.xyz", "\n".join(lines)))
    assert "no known format" in unknown.description.warnings[0]


def test_a_json_number_of_thousands_of_digits_keeps_its_id_on_any_number_of_shards(tmp_path):
    lines = [f'{{"id": "a", "v": [{"9" * 5000}, 2]}}', '{"id": 2, "v": [3, 4]}']
    lines += [f'{{"id": "{id}", "v": [1, 2]}}' for id in "bc"]
    records = read(write(tmp_path / "a.jsonl", "\n".join(lines)), on_invalid="skip")
    assert (records.ids, records.points[:2]) == (["a", "2", "b", "c"], [None, [3, 4]])


def test_a_stray_value_on_the_first_line_costs_no_json_record(tmp_path):
    lines = ["0", *(f'{{"v": [{i}, 2]}}' for i in range(9))]
    records = read(write(tmp_path / "a.jsonl", "\n".join(lines)), on_invalid="skip")
    assert records.points == [None, *([i, 2] for i in range(9))]


@pytest.mark.parametrize("count", ["2147483648", "0", "-1"])
def test_a_later_phylip_alignment_with_an_impossible_count_is_refused(tmp_path, count):
    text = f"2 4\na         ACGT\nb         ACGA\n\n {count} 4\nc         ACGT\n"
    assert f"claims {count} sequences" in refusal(write(tmp_path / "a.phy", text))
