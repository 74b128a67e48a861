"""How a run's CPU work divides between the driver and the shards, and grows with their number.

python benchmarks/division.py INPUT [identity=90 ...] [--shards 2 32] [--nodes 1 8] [--stages]

With --nodes, each shard has a Ray node of its own on this machine, whose start-up is left out.
"""

import argparse
import json
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

from measure import MIB, prefault, stay_on_this_machine
from on_ray import growing
from pages import table

HEADER = "Driver, CPU s | Shards, CPU s | Driver's share | Rounds | MiB in, out, between"


def counted(data: Any, out: Path, **options: Any) -> tuple[dict[str, Any], int]:
    """Of a run whose actors have loaded their code beforehand: run.json, and the labels' hash."""
    import distlm
    from distlm.backends.actors import ActorPool

    start = ActorPool.start

    def start_warm(pool: ActorPool, splits: Any) -> None:
        import ray

        from distlm.core.jit import KERNELS

        modules = [it for it in sys.modules if it.startswith(("distlm.", "pyarrow.", "scipy."))]
        used = {kernel._function.__qualname__ for kernel in KERNELS if kernel._dispatcher}

        def load(_: Any) -> None:
            for module in modules:
                with suppress(ImportError):
                    import_module(module)
            for kernel in import_module("distlm.core.jit").KERNELS:
                if kernel._function.__qualname__ in used:
                    kernel.load()

        start(pool, splits)
        ray.get([actor.handle.__ray_call__.remote(load) for actor in pool.actors])

    prefault(2 * Path(data).stat().st_size)
    with patch.object(ActorPool, "start", start_warm):
        run = distlm.cluster(data, out=out, overwrite=True, quiet=True, **options)
    return run.info, hash(run.labels.tobytes())


def total(info: dict[str, Any]) -> Counter[str]:
    used: Counter[str] = Counter()
    for name, stage in info["stages"].items():
        used.update(stage if name not in ("start", "compile") else {})
    return used


def cells(used: Any) -> list[Any]:
    driver, shards = used["driver_seconds"], used["shard_seconds"]
    moved = (used[f"bytes_{way}"] / MIB for way in ("to_driver", "to_shards", "between_shards"))
    share, sizes = driver / (driver + shards or 1), ", ".join(f"{size:.1f}" for size in moved)
    return [f"{driver:.2f}", f"{shards:.2f}", f"{share:.1%}", used["rounds"], sizes]


def option(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    with suppress(ValueError):
        return name, json.loads(value)
    return name, value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input")
    parser.add_argument("options", nargs="*", type=option, help="keywords of distlm.cluster")
    parser.add_argument("--shards", nargs="+", type=int, default=[2, 32])
    parser.add_argument("--nodes", nargs="+", type=int)
    parser.add_argument("--stages", action="store_true", help="a row for each stage too")
    parser.add_argument("--warm-up", help="a small input that loads the code (default: the input)")
    asked, rows, labels, first = parser.parse_args(), [], set(), 0.0
    with tempfile.TemporaryDirectory() as work, ExitStack() as stack:
        stay_on_this_machine(Path(work))
        out, options = Path(work, "run"), dict(asked.options)
        counted(asked.warm_up or asked.input, out, backend="local", **options)
        grow = stack.enter_context(growing()) if asked.nodes else None
        for size in asked.nodes or asked.shards:
            where = {"address": grow(size)} if grow else {"backend": "local"}
            info, found = counted(asked.input, out, shards=size, **where, **options)
            used = total(info)
            seconds = used["driver_seconds"] + used["shard_seconds"]
            first = first or seconds
            labels.add(found)
            print(size, *cells(used), file=sys.stderr)
            stages = info["stages"].items() if asked.stages else ()
            rows += [[size, name, *cells(stage), ""] for name, stage in stages]
            rows.append([size, "all", *cells(used), f"{seconds / first:.2f}"])
    print(table(f"{'Nodes' if grow else 'Shards'} | Stage | {HEADER} | CPU over the first", rows))
    sys.exit("The labels differ." if len(labels) > 1 else 0)


if __name__ == "__main__":
    main()
