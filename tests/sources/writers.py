"""Each format's own library writes the same records, so that tests need no sample files."""

import io
import json

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import safetensors.numpy
import scipy.io
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from scipy import sparse

_RANDOM = np.random.default_rng(14)
IDS = [f"r{i:02}" for i in range(24)]
GROUPS = _RANDOM.permutation(np.arange(24) % 3)
X = (60 * (np.arange(6) % 3 == GROUPS[:, None]) + _RANDOM.integers(0, 4, (24, 6))).astype("f4")
"""Small whole numbers, which every type of number holds exactly."""


def _related(letters):
    members = _RANDOM.choice(list(letters), (3, 130))[GROUPS]
    members[np.arange(24), _RANDOM.integers(0, 130, 24)] = letters[0]
    return ["".join(member) for member in members]


GENES, PROTEINS = _related("ACGT"), _related("ACDEFGHIKLMNPQRSTVWY")


def saved(save, *arguments, **options):
    sink = io.BytesIO()
    save(sink, *arguments, **options)
    return sink.getvalue()


def hdf5(arrays, attributes=None, **options):
    def save(sink):
        with h5py.File(sink, "w") as file:
            for path, array in arrays.items():
                file.create_dataset(path, data=array, **options)
            for path, values in (attributes or {}).items():
                file[path].attrs.update(values)

    return saved(save)


def sparse_parts(matrix, path):
    return {f"{path}/{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


def h5ad(x, **more):
    arrays = {"obs/cell": IDS, "var/_index": list("abcdef"), **more}
    attributes = {"obs": {"_index": "cell"}}
    if sparse.issparse(x):
        attributes["X"] = {"encoding-type": f"{x.format}_matrix", "shape": x.shape}
    return hdf5(arrays | (sparse_parts(x, "X") if sparse.issparse(x) else {"X": x}), attributes)


def vecs(x):
    return b"".join(np.int32(len(row)).tobytes() + row.tobytes() for row in x)


def word2vec(x, words=IDS):
    rows = (f"{word} {' '.join(map(str, row))} \n" for word, row in zip(words, x, strict=True))
    return f"{len(x)} {x.shape[1]}\n{''.join(rows)}".encode()


def biopython(format, sequences):
    kind = "DNA" if sequences is GENES else "protein"
    records = [
        SeqRecord(Seq(sequence), id, id, "a toy", annotations={"molecule_type": kind})
        for id, sequence in zip(IDS, sequences, strict=True)
    ]
    text = io.StringIO()
    SeqIO.write(records, text, format)
    return text.getvalue().encode()


def uniprot():
    entries = (
        f"ID   TOY_{id}   Reviewed;   {len(s)} AA.\nAC   {id};\nDE   RecName: Full=Toy;\n"
        f"SQ   SEQUENCE   {len(s)} AA;  1 MW;  0 CRC64;\n     {s[:60]}\n     {s[60:]}\n//\n"
        for id, s in zip(IDS, PROTEINS, strict=True)
    )
    return "".join(entries).encode()


def msf():
    top = "!!AA_MULTIPLE_ALIGNMENT 1.0\n\n toy MSF: 130 Type: P Check: 0 ..\n\n"
    names = "".join(f" Name: {id} Len: 130 Check: 0 Weight: 1.00\n" for id in IDS)
    blocks = (
        "".join(f"{id}  {s[at : at + 50]}\n" for id, s in zip(IDS, PROTEINS, strict=True))
        for at in (0, 50, 100)
    )
    return (f"{top}{names}\n//\n\n" + "\n".join(blocks)).encode()


def wrapped_fastq():
    qualities = f"@{'I' * 59}\n+{'I' * 59}\n@{'I' * 9}\n"
    records = (
        f"@{id}\n{s[:60]}\n{s[60:120]}\n{s[120:]}\n+\n{qualities}"
        for id, s in zip(IDS, GENES, strict=True)
    )
    return "".join(records).encode()


def fasta(sequences):
    return "".join(f">{id}\n{s}\n" for id, s in zip(IDS, sequences, strict=True)).encode()


_CSR, _ROWS = sparse.csr_array(X), X.tolist()
_OBJECTS = [{"id": id, "note": '"], [{\\', "v": row} for id, row in zip(IDS, _ROWS, strict=True)]
_TABLE = pa.table({"id": IDS, "v": list(X)})
VECTORS_WITH_IDS = {
    "a.parquet": saved(lambda sink: pq.write_table(_TABLE, sink)),
    "a.arrow": saved(lambda sink: pyarrow.feather.write_feather(_TABLE, sink, "uncompressed")),
    "stored.npz": saved(np.savez, labels=GROUPS, ids=IDS, vectors=X, seed=7),
    "deflated.npz": saved(np.savez_compressed, np.asfortranarray(X), IDS),
    "items.npz": saved(np.savez, **dict(zip(IDS, X, strict=True))),
    "chunked.h5": hdf5({"a/x": X, "a/names": IDS}, compression="gzip"),
    "items.hdf5": hdf5({f"all/{id}/mean": row[None] for id, row in zip(IDS, X, strict=True)}),
    "dense.h5ad": h5ad(X, **{"obsm/X_pca": X[:, :2]}),
    "csr.h5ad": h5ad(_CSR),
    "csc.h5ad": h5ad(_CSR.tocsc()),
    "10x.h5": hdf5(
        sparse_parts(_CSR, "matrix") | {"matrix/shape": [6, 24], "matrix/barcodes": IDS}
    ),
    "items.safetensors": safetensors.numpy.save(dict(zip(IDS, X, strict=True))),
    "words.vec": word2vec(X),
    "array.json": json.dumps(_OBJECTS, indent=1).encode(),
    "one-line.json": json.dumps(_OBJECTS).encode(),
    "wrapped.json": json.dumps({"model": "toy", "data": _OBJECTS}, indent=1).encode(),
    "by-id.json": json.dumps(dict(zip(IDS, _ROWS, strict=True))).encode(),
    "columns.json": json.dumps({"ids": IDS, "embeddings": _ROWS}).encode(),
}
VECTORS = VECTORS_WITH_IDS | {
    "a.npy": saved(np.save, X),
    "fortran.npy": saved(np.save, np.asfortranarray(X, ">f2")),
    "csr.npz": saved(sparse.save_npz, _CSR),
    "csc.npz": saved(sparse.save_npz, _CSR.tocsc(), compressed=False),
    "coo.npz": saved(sparse.save_npz, _CSR.tocoo()),
    "half.safetensors": safetensors.numpy.save({"x": X.astype("f2")}, {"by": "a test"}),
    "a.fvecs": vecs(X),
    "a.ivecs": vecs(X.astype("i4")),
    "a.bvecs": vecs(X.astype("u1")),
    "a.fbin": np.uint32(X.shape).tobytes() + X.tobytes(),
    "sparse.mtx": saved(scipy.io.mmwrite, _CSR.tocsc()),
    "dense.mtx": saved(scipy.io.mmwrite, X),
    "rows.json": json.dumps(_ROWS).encode(),
}
SEQUENCES = {
    "a.gb": (biopython("genbank", GENES), GENES),
    "a.gp": (biopython("genbank", PROTEINS), PROTEINS),
    "a.embl": (biopython("embl", GENES), GENES),
    "uniprot.dat": (uniprot(), PROTEINS),
    "a.pir": (biopython("pir", PROTEINS), PROTEINS),
    "a.sto": (biopython("stockholm", PROTEINS), PROTEINS),
    "a.aln": (biopython("clustal", PROTEINS), PROTEINS),
    "a.msf": (msf(), PROTEINS),
    "a.nex": (biopython("nexus", PROTEINS), PROTEINS),
    "interleaved.phy": (biopython("phylip", GENES), GENES),
    "relaxed.phy": (biopython("phylip-relaxed", PROTEINS), PROTEINS),
    "sequential.phy": (biopython("phylip-sequential", PROTEINS), PROTEINS),
    "a.a3m": (fasta(PROTEINS).replace(b"\n>r1", b"\n\0>r1") + b"\0", PROTEINS),
    "wrapped.fq": (wrapped_fastq(), GENES),
}
FILES = VECTORS | {name: content for name, (content, _) in SEQUENCES.items()}
