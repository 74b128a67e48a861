"""Pay for compilation once, as a phase of its own, and before any shard needs a kernel."""

from importlib import import_module

from distlm.core.progress import Progress

_MODULES = ("shard.shard", "metrics.numeric.vectors", "metrics.proteins.builtin")


def ensure_compiled(progress: Progress) -> None:
    from distlm.core.jit import KERNELS

    import_module("distlm.algorithm.frontier")
    if not KERNELS[0].load():
        return
    progress.say("Compiling kernels for this processor. This happens once.")
    for module in _MODULES:
        import_module(f"distlm.{module}")
    with progress.phase("compile", len(KERNELS)):
        for done, kernel in enumerate(KERNELS, 1):
            kernel.load()
            progress.advance(done)
