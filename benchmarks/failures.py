"""Kill an actor, a node and the driver in the stages of a run, and compare the labels.

python benchmarks/failures.py "INPUT [identity=90 ...]" ...

An actor dies in the middle round of every stage, and in the longest stage its whole node does. Then
a driver is killed at a third and at two thirds of its rounds, and continued with other shards.
"""

import argparse
import multiprocessing
import os
import signal
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any
from unittest.mock import patch

from division import option
from measure import stay_on_this_machine
from on_ray import local_cluster
from pages import table


def _digest(run: Any) -> int:
    return hash((run.labels.tobytes(), run.confidence.tobytes()))


def _with_losses(cluster: Any, data: str, rounds: Counter[str], **options: Any) -> Any:
    import ray

    import distlm
    from distlm.backends.actors import ActorPool
    from distlm.core.progress import Progress

    run, meter, seen = ActorPool.run, Progress.meter, Counter[str]()
    longest, watched = rounds.most_common(1)[0][0], []

    def noted(progress: Progress, usage: Any) -> None:
        watched.append(progress)
        meter(progress, usage)

    def harmed(pool: ActorPool, *args: Any, **keywords: Any) -> Any:
        seen[stage := watched[-1]._open[-1]] += 1
        if seen[stage] == rounds[stage] // 2 + 1:
            actor = pool.actors[-1]
            if stage == longest:
                [node] = [it for it in cluster.worker_nodes if it.node_id == actor.place.node]
                cluster.remove_node(node, allow_graceful=False)
            else:
                ray.kill(actor.handle)
        return run(pool, *args, **keywords)

    while len(cluster.worker_nodes) < 3:
        cluster.add_node(num_cpus=1)
    with patch.object(ActorPool, "run", harmed), patch.object(Progress, "meter", noted):
        return distlm.cluster(data, shards=3, **options)


def _killed_at(round: int, data: str, options: dict[str, Any]) -> None:
    import distlm
    from distlm.backends.threads import ThreadPool

    run = ThreadPool.run

    def fatal(pool: ThreadPool, *args: Any, **keywords: Any) -> Any:
        if pool.rounds == round:
            os.kill(os.getpid(), signal.SIGKILL)
        return run(pool, *args, **keywords)

    with patch.object(ThreadPool, "run", fatal):
        distlm.cluster(data, backend="local", shards=2, **options)


def _row(cluster: Any, job: str, work: Path) -> list[Any]:
    import distlm

    data, *rest = job.split()
    options = dict(map(option, rest))
    wanted = distlm.cluster(data, backend="local", shards=3, **options)
    rounds = +Counter({name: it["rounds"] for name, it in wanted.info["stages"].items()})
    lossy = _with_losses(cluster, data, rounds, out=work / "lossy", **options)
    resumed = []
    for third in (1, 2):
        how = options | {"out": work / str(third), "checkpoint_seconds": 1e-9}
        arguments = rounds.total() * third // 3, data, how
        driver = multiprocessing.get_context("spawn").Process(target=_killed_at, args=arguments)
        driver.start()
        driver.join()
        again = distlm.cluster(data, backend="local", shards=5, **how)
        resumed.append(driver.exitcode == -signal.SIGKILL and _digest(again) == _digest(wanted))
    rebuilt = lossy.info["execution"]["rebuilt"]
    return [job, ", ".join(rounds), rebuilt, _digest(lossy) == _digest(wanted), all(resumed)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="+")
    jobs, rows = parser.parse_args().jobs, []
    with tempfile.TemporaryDirectory() as work:
        stay_on_this_machine(Path(work))
        with local_cluster() as cluster:
            for number, job in enumerate(jobs):
                rows.append(_row(cluster, job, Path(work, str(number))))
                print(*rows[-1], file=sys.stderr)
    print(table("Job | Stages | Shards rebuilt | Same after losses | Same after resuming", rows))
    sys.exit(0 if all(row[-2] and row[-1] for row in rows) else "The labels differ.")


if __name__ == "__main__":
    main()
