"""Write 40,000 simulated embeddings in 12 groups as four Parquet files, locally or on S3.

python examples/simulated_embeddings.py FOLDER
"""

import sys

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

random = np.random.default_rng(0)
centres, shares = random.normal(0, 3, (12, 32)), 1 / np.arange(1, 13)
for part in range(4):
    groups = random.choice(12, 10_000, p=shares / shares.sum())
    vectors = random.normal(centres[groups]).astype(np.float32)
    ids = [f"item-{part}-{row}" for row in range(len(vectors))]
    with fsspec.open(f"{sys.argv[1]}/{part}.parquet", "wb") as file:
        pq.write_table(pa.table({"id": ids, "embedding": list(vectors)}), file)
