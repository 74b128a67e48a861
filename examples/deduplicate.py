"""From a Parquet folder of embeddings to the same folder without its near-duplicates.

python examples/deduplicate.py embeddings/ work/

Both may be on S3. The run goes to work/run, and the rows that remain to work/unique.
"""

import sys

import distlm

embeddings, work = sys.argv[1:]

# A cosine distance of 0.05 is a similarity of 0.95. Leave out the recall for an exact search.
run = distlm.cluster(embeddings, metric="cosine", radius=0.05, recall=0.99, out=f"{work}/run")
run.export("unique", f"{work}/unique")

recall = run.info["recall"]["measured"]
print(f"Kept {run.k:,} of {run.info['n']:,} rows, at a recall of {recall:.3f}")
