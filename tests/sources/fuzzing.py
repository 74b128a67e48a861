"""Mutate sample files. Each must give the same records on any shards, or a refusal that names it.

python -m tests.sources.fuzzing PARSER [--seconds 600] [--seed 0] [--keep FOLDER]
"""

import argparse
import gzip
import json
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np

from distlm.core.errors import InputError
from distlm.sources import ReadOptions
from distlm.sources.matrix import MatrixSource
from tests.sources.reading import read, write

MEMORY_CAP = 4 << 30
CPU_SECONDS_FOR_A_FILE = 10

_RECORDS = [{"id": "a", "v": [1, 2]}, {"id": 2, "v": [3, 4.5], "t": '"],\\'}, {"v": [5, 6]}]
SAMPLES = {
    "fasta": [
        ("a.fa", b">a b\nMKVLE\nmk-e*\n>c\nMKE\n"),
        ("a.fna", b"; a note\r\n>a\r\n1 acgt acgt\r\n\r\n>\r\n>c\r\nACGU"),
        ("a.a3m", b"#3\t1\n>a\nMKvE\n\0>b\nM-E\n\0"),
        ("a.fa.gz", gzip.compress(b">a\nMKVLE\n", mtime=0)),
    ],
    "fastq": [
        ("a.fq", b"@a\nACGT\n+\nIIII\n@b\nAC\n+\n@I\n@c\n\n+\n\n"),
        ("a.fq", b"@a x\nACG\nTA\n+a x\n@II\n+I\n@b\nACG\nT\n+\nIII\n@\n@c\nA\n+\nI\n"),
    ],
    "delimited": [
        ("a.csv", b'id,x,y\na,1,2.5\n"b\nc",3,4\nd,5,6\n'),
        ("a.csv", b"A title;;\n# a note\n;0;1\n007;1,5;2\n;;\n008;3,25;NA\n"),
        ("a.csv", b'id,emb,n_tokens\na,"tensor([1., 2.])",3\nb,"[[3, 4]]",5\nc,"5,6",7\n'),
        ("a.csv", b"id,v\na,[1,2]\nb,[3,4]\nc,[5,6]\n"),
        ("a.tsv", b"a\t[1, 2]\nb\t[3, 4]\nc\t[5, 6]\n"),
        ("a.tsv", b'name\tnote\tseq\na\t"open\tMKVLEMKVLEMK\nb\t5"\tMKVLEMKVLEMW\n'),
        ("a.txt", b'# 0.5 1.5\n" 2.5  3.5\nnew york 1.0 2.0\n." 4.5 5.5\n'),
        ("a.vec", b"3 2\na 0.5 1.5 \nb 2.5 3.5 \nc 4.5 5.5 \n"),
    ],
    "json": [
        ("a.jsonl", "\n".join(map(json.dumps, _RECORDS)).encode()),
        ("a.jsonl", b"[1, 2]\n[3, 4]\n\n[5, 6e2]\n"),
        ("a.jsonl", b'{"seq": "MKVLEMKVLEMK", "m": {"a": [1.5]}}\n{"seq": "MKVLEMKVLEMW"}\n'),
        ("a.json", json.dumps(_RECORDS, indent=1).encode()),
        ("a.json", json.dumps({"model": "toy", "data": _RECORDS}).encode()),
        ("a.json", json.dumps({key: [1, 2.5] for key in "abcdefghi"}).encode()),
        ("a.json", b'{"ids": ["a", "b"], "embeddings": [[1, 2], [3, 4]]}'),
        ("a.json", b'{"x": {"0": 1.5, "1": 2}, "y": {"0": 3, "1": 4}}'),
    ],
    "lines": [
        ("a.txt", "an elm\n\n  caf\xe9 \r\nan oak\n".encode()),
        ("a.txt", b"MKVLEMKVLEMK\nmkvle-mkvlemw*\nM K V L E M K V L E\n"),
        ("a.dat", b"NAME elm\nKIND tree\n//\n" * 3),
        ("download", "1 2\n3 4\n".encode("utf-16")),
    ],
    "distances": [
        ("a.dist", b"\t4\na\nb\t1\nc\t2\t3\nd\t4\t5\t6\n"),
        ("a.phy", b"3\na 0 1\n 2\nb 1 0\n 3\nc 2 3\n 0\n"),
        ("a.csv", b",a,b,c,d\na,0,1,2,4\nb,,0,3,5\nc,,,0,6\nd,,,,0\n"),
        ("a.txt", b"1 2 4 7\n3 5 8\n6 9\n1\n"),
        ("a.txt", b"1.5\n2\n3\n4\n5\n6\n"),
    ],
    "vecs": [
        ("a.fvecs", b"\2\0\0\0\0\0\x80\x3f\0\0\0\x40" * 4),
        ("a.bvecs", b"\3\0\0\0\1\2\3" * 4),
        ("a.fbin", np.uint32([3, 2]).tobytes() + np.ones(6, "f4").tobytes()),
    ],
    "matrix_market": [
        (
            "a.mtx",
            b"%%MatrixMarket matrix coordinate real general\n%\n3 2 3\n1 1 .5\n3 2 2\n2 1 1\n",
        ),
        ("a.mtx", b"%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n"),
        ("a.mtx", b"%%MatrixMarket matrix array integer symmetric\n2 2\n1\n2\n3\n"),
    ],
    "truth": [
        ("a.tsv", b"a\t1\nb\t\nc\t2\n"),
        ("a.csv", b'A title\nrow,id,cluster,confidence\n0,"a,b",1,0.5\n1,c,-1,0\n'),
        ("a.txt", b"# id class\na  x\nb  y\n"),
    ],
}
BY_LIBRARY = {
    "numpy": (".npy", ".npz"),
    "safetensors": (".safetensors",),
    "hdf5": (".h5", ".h5ad"),
    "biopython": (".gb", ".embl", ".dat", ".pir", ".sto", ".aln", ".msf", ".nex", ".phy"),
    "columnar": (".parquet", ".arrow"),
}
"""Formats that a library parses, after which distlm checks what it returns."""
_MARKS = [
    *(bytes([byte]) for byte in b"\n\r\t ,;|\"'#>@+[]{}():*.-0e\\\0\xff"),
    *(b"null", b"NaN", b"inf", b'""', b"[]", b"\\ud800", b"\xef\xbb\xbf", "\u0663\xb2".encode()),
]
_NUMBERS = [b"0", b"1", b"-1", b"1e999", b"2147483648", b"9" * 12, b"9" * 19, b"9" * 5000]


def mutated(content, rng):
    if rng.random() < 0.02:
        return rng.randbytes(rng.randint(0, 60))
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        # Headers are at the top, and footers at the end.
        at, other = (int(rng.betavariate(0.6, 0.8) * (len(content) + 1)) for _ in range(2))
        match rng.randrange(8):
            case 0 | 1:
                content[at : at + rng.choice([0, 1])] = rng.choice(_MARKS)
            case 2:
                content[at : at + 1] = rng.randbytes(1)
            case 3:
                del content[at : at + rng.choice([1, 1, 9, len(content)])]
            case 4:
                content[at:at] = content[other : other + rng.randint(1, 30)] * rng.choice([1, 40])
            case 5:
                content[at : at + 4] = rng.choice([b"\0\0\0\0", b"\xff\xff\xff\x7f", b"\1\0\0\0"])
            case 6 if number := re.compile(rb"\d+").search(content, at):
                content[number.start() : number.end()] = rng.choice(_NUMBERS)
            case 7 if lines := content.splitlines(keepends=True):
                lines[rng.randrange(len(lines))] = rng.choice([b"", b"\n", rng.choice(lines) * 2])
                content = bytearray(b"".join(lines))
    return bytes(content)


def outcome(parser, path, on_invalid):
    """Return "records" or "refusal". Any exception is a finding."""
    try:
        if parser == "truth":
            from distlm.evaluation.truth import read_truth

            read_truth(path)
        elif parser == "distances":
            source = MatrixSource(path, ReadOptions(), None)
            for split in source.splits(2):
                for batch in split.batches():
                    batch.points.distances_from([0])
        else:
            read(path, shards=(1, 3), on_invalid=on_invalid)
    except InputError as error:
        assert path.name in str(error), "the message does not name the file"
        return "refusal"
    return "records"


def samples(parser):
    if parser in SAMPLES:
        return SAMPLES[parser]
    from tests.sources.writers import FILES

    return [(name, FILES[name]) for name in FILES if name.endswith(BY_LIBRARY[parser])]


def cases(parser, folder, seed):
    """Yield a mutated file and a value of on_invalid, without end."""
    rng, found = random.Random(f"{parser} {seed}"), samples(parser)
    while True:
        name, content = rng.choice(found)
        yield write(folder / name, mutated(content, rng)), rng.choice(["error", "skip"])


class Hang(BaseException):
    """Not an Exception, so that no reader takes it for damage."""


def _hang(*_):
    raise Hang


def main():
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parser", choices=[*SAMPLES, *BY_LIBRARY])
    arguments.add_argument("--seconds", type=float, default=600, help="of CPU time")
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--keep", type=Path, default=Path("findings"))
    options = arguments.parse_args()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    signal.signal(signal.SIGPROF, _hang)
    counts, places = Counter(), set()
    wall, cpu = time.monotonic(), time.process_time()
    with tempfile.TemporaryDirectory(prefix="fuzzing-") as folder:
        for i, (path, on_invalid) in enumerate(cases(options.parser, Path(folder), options.seed)):
            if time.process_time() - cpu > options.seconds:
                break
            signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS_FOR_A_FILE)
            try:
                counts[outcome(options.parser, path, on_invalid)] += 1
            except (Exception, Hang) as error:
                counts["findings"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                own = [f for f in frames if "/distlm/" in f.filename] or frames
                if (place := f"{own[-1].filename}:{own[-1].lineno}") not in places:
                    places.add(place)
                    name = f"{options.parser}-{options.seed}-{i}-{on_invalid}-{path.name}"
                    write(options.keep / name, path.read_bytes())
                    print(f"{name}: {place}: {error!r:.200}", flush=True)
    wall, cpu = time.monotonic() - wall, time.process_time() - cpu
    print(json.dumps({"parser": options.parser, "wall": round(wall), "cpu": round(cpu), **counts}))
    return bool(places)


if __name__ == "__main__":
    sys.exit(main())
