"""Old module names, so that estimators and runs pickled by an earlier release still load."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED: dict[str, tuple[str, ...]] = {
    "algorithm": (),
    "algorithm.assignment": ("engines.paper.rule",),
    "algorithm.communities": (),
    "algorithm.communities.rule": ("engines.communities.rule",),
    "algorithm.cover": (),
    "algorithm.cover.best_hits": ("engines.families.best_hits",),
    "algorithm.cover.evidence": ("engines.families.evidence",),
    "algorithm.cover.rule": ("engines.families.rule",),
    "algorithm.description": (),
    "algorithm.description.members": ("store.description.members",),
    "algorithm.graph": ("engines.common.graph",),
    "algorithm.neighbours": ("engines.paper.neighbours",),
    "algorithm.representatives": (),
    "algorithm.representatives.rule": ("engines.representatives.rule",),
    "algorithm.vote": ("engines.paper.rule",),
    "front": (),
    "front.estimator": ("api.estimator",),
    "front.run": ("api.run",),
    "front.scoring": ("evaluation.scoring",),
    "front.separation": ("api.diagnose",),
    # An installed `distlm` script names it until the package is installed again.
    "front.cli": ("cli.main",),
    "metrics.bits": ("metrics.numeric.bits",),
    "metrics.custom": ("metrics.user.custom",),
    "metrics.levenshtein": ("metrics.strings.levenshtein",),
    "metrics.nucleotide": ("metrics.strings.nucleotide",),
    "metrics.parcel": ("metrics.user.shipping",),
    "metrics.precomputed": ("metrics.user.precomputed",),
    "metrics.protein": ("metrics.proteins.builtin",),
    "metrics.search": ("metrics.proteins.programs",),
    "metrics.vectors": ("metrics.numeric.vectors",),
    "store.levels": ("engines.common.levels",),
}
"""Each module that is gone, and the modules in which its classes now live."""
RENAMED: dict[str, dict[str, str]] = {
    "algorithm.assignment": {"Rule": "Vote"},
    "algorithm.cover.best_hits": {"Ballot": "LandmarkGroups"},
    "algorithm.representatives.rule": {"Within": "NearestRepresentative"},
    "metrics.parcel": {"Parcel": "PortableCode"},
}
"""For a module that is gone, the classes that have another name now."""


class _Finder:
    """Answers the import of a module in `MOVED` with one that holds its classes."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "distlm" or rest not in MOVED:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=not MOVED[rest])

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__.partition(".")[2]
        for home in MOVED[name]:
            names = vars(import_module(f"distlm.{home}"))
            vars(module).update({k: v for k, v in names.items() if not k.startswith("__")})
        for old, new in RENAMED.get(name, {}).items():
            setattr(module, old, getattr(module, new))


def install() -> None:
    sys.meta_path.append(_Finder())
