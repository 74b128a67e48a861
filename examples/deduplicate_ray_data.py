"""Remove the near-duplicates of a Ray dataset. No row passes through this process.

python examples/deduplicate_ray_data.py embeddings/ work/
"""

import sys

import ray

import distlm

embeddings, work = sys.argv[1:]

# Any steps may come before, such as a `map_batches` that embeds texts. The dataset is read twice,
# so it is materialised: the steps then run once, and the rows keep their order.
dataset = ray.data.read_parquet(embeddings).materialize()

run = distlm.cluster(dataset, metric="cosine", radius=0.05, recall=0.99, out=f"{work}/run")
run.export("unique", f"{work}/unique", data=dataset)

unique = ray.data.read_parquet(f"{work}/unique")
print(f"Kept {unique.count():,} of {dataset.count():,} rows")
