"""Pay for compilation once, as a phase of its own, and before any shard needs a kernel."""

from importlib import import_module

from distlm import metrics
from distlm.core.progress import Progress

_COMMON_KINDS = ("vectors", "protein")
"""Their default metrics are compiled at once, and any other when it is first used."""


def ensure_compiled(progress: Progress) -> None:
    from distlm.core.jit import KERNELS

    import_module("distlm.algorithm.frontier")
    if not KERNELS[0].load():
        return
    progress.say("Compiling kernels for this processor. This happens once.")
    import_module("distlm.pipeline.dense.engine")
    for kind in _COMMON_KINDS:
        metrics.resolve(metrics.DEFAULTS[kind])
    with progress.phase("compile", len(KERNELS)):
        for done, kernel in enumerate(KERNELS, 1):
            kernel.load()
            progress.advance(done)
