import subprocess
import sys
from pathlib import Path

import pytest

READ_A_RUN = """
import os, sys
import pyarrow.compute, pyarrow.parquet
import distlm, distlm.api.functions, distlm.evaluation.scoring, distlm.report.export
import distlm.store.model, scipy.optimize

before = set(os.listdir("/proc/self/task"))
run = distlm.load(sys.argv[1])
run.labels, run.representatives, run.score(run), run.describe()
for format in ("tsv", "mmseqs"):
    run.export(format, os.devnull)
print(len(set(os.listdir("/proc/self/task")) - before))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
@pytest.mark.slow
def test_reading_a_run_starts_no_thread_that_could_abort_the_exit():
    folder = Path(__file__).parents[1] / "store/format_1/vectors"
    done = subprocess.run([sys.executable, "-c", READ_A_RUN, folder], capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"0\n"), done.stderr
