"""Pay for compilation once, as a phase of its own, and before any shard needs a kernel."""

from distlm.core.progress import Progress


def ensure_compiled(progress: Progress) -> None:
    """Compile the kernels imported so far, if the cache lacks the last of them.

    Those are the metric's and the engine's, so a run pays for no other kind of data.
    """
    from distlm.core.jit import KERNELS

    if not KERNELS or not KERNELS[-1].load():
        return
    if "compile" not in progress.seconds:
        progress.say("Compiling kernels for this processor. This happens once.")
    with progress.phase("compile", len(KERNELS)):
        for done, kernel in enumerate(KERNELS, 1):
            kernel.load()
            progress.advance(done)
