"""Rerun the paper's study, and rewrite the tables and figures of docs/how-it-works/study.md."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sets
import study_figures as figures
import study_trials as runs
from pages import publish, table
from sklearn.cluster import KMeans
from study_trials import DEFAULT, HERE, KMEANS, PFAM, SCOP, SPECTRAL, Protocol, Trial, by_set
from threadpoolctl import threadpool_limits

import distlm

_ORDER = (DEFAULT, "auto", "graph", "expand", runs.FIXED_EXPAND, "paper", KMEANS, SPECTRAL)
_BLAST_SET = "pfam-09"
"""It has the fewest residues."""
_SEPARATION_SAMPLES = 10

Tables = Iterator[tuple[str, str]]
"""Each table, after the name of its markers in the page."""


@dataclass(frozen=True)
class Study:
    data: Path
    docs: Path
    seeds: int
    most_sets: int | None

    def find(self, pattern: str) -> list[sets.LabelledSet]:
        return sets.find(self.data, pattern)[: self.most_sets]

    def ten(self, database: str) -> list[sets.LabelledSet]:
        return self.find(f"{database}/{database}-[0-9]*.fa.gz")


def pfam(study: Study) -> Tables:
    return _database(study, "pfam", PFAM, KMEANS)


def scop(study: Study) -> Tables:
    return _database(study, "scop", SCOP, SPECTRAL)


def scop_blast(study: Study) -> Tables:
    trials = runs.compare_all(study.ten("scop"), SCOP, "blast", study.seeds, with_curves=False)
    yield "scop-blast", _methods(trials)


def pfam_blast(study: Study) -> Tables:
    [data] = study.find(f"pfam/{_BLAST_SET}.fa.gz")
    columns = [
        runs.compare(data, PFAM, metric, 1, with_baselines=False, with_curves=False)
        for metric in ("blast", "protein")
    ]
    rows = [
        (a.method, a.queries, _percent(a.error), f"{a.f_measure:.4f}", b.queries, _percent(b.error))
        for a, b in zip(*map(list, columns), strict=True)
    ]
    header = "Queries | Error | F-measure | Queries with `protein` | Error with `protein`"
    yield "pfam-blast", table(f"{data.name}, seed 0 | {header}", rows)


def separation(study: Study) -> Tables:
    rows, shown = [], {}
    for chosen, metric in (
        (study.ten("pfam"), "protein"),
        (study.find(f"pfam/{_BLAST_SET}.fa.gz"), "blast"),
        (study.ten("scop"), "protein"),
        (study.ten("scop"), "blast"),
    ):
        options = {"samples": _SEPARATION_SAMPLES, "metric": metric, **HERE}
        found = [distlm.diagnose(data.file, data.classes, **options) for data in chosen]
        if metric == "protein":
            shown[chosen[0].name] = found[0]
        fields = ("separated", "triangle_violations", "finite_triangle_violations")
        cells = (_spread([each.summary()[field] or 0 for each in found]) for field in fields)
        name = " to ".join(dict.fromkeys([chosen[0].name, chosen[-1].name]))
        rows.append([name, metric, *cells])
    figures.separation(shown, study.docs / "separation.png")
    header = "Separated points | Triples that break the inequality | Of those with no infinite side"
    yield "separation", table(f"Sets | Metric | {header}", rows)


def pfam_all(study: Study) -> Tables:
    [data] = study.find("pfam/pfam-all.fa.gz")
    rows = []
    for seed in range(5):
        run = distlm.cluster(data.file, data.k, seed=seed, **HERE)
        found = Trial.of(data.name, DEFAULT, run.queries, data.classes, run.labels)
        rows.append((seed, run.queries, _percent(found.error), f"{found.f_measure:.4f}"))
    yield "pfam-all", table("Seed | Queries | Error | F-measure", rows)


def assign(study: Study) -> Tables:
    trials = []
    for data in study.ten("pfam"):
        sequences = data.sequences()
        fitted = np.random.default_rng(0).permutation(data.n) < data.n // 5
        run = distlm.cluster(list(sequences[fitted]), data.k, **HERE)
        rest = run.assign(list(sequences[~fitted]), **HERE)
        for name, part, found in (
            ("the 20% fitted", fitted, run),
            ("the 80% assigned", ~fitted, rest),
        ):
            trials.append(
                Trial.of(data.name, name, found.queries, data.classes[part], found.labels)
            )
    rows = [_summary(trials, name)[:5] for name in dict.fromkeys(t.method for t in trials)]
    yield "assign", table("Sequences | Queries | Median error | Worst set | Median F-measure", rows)


def vectors(study: Study) -> Tables:
    chosen, trials = study.find("vectors/*.csv.gz"), []
    for data in chosen:
        points = data.vectors()
        for seed in range(study.seeds):
            run = distlm.cluster(points, data.k, seed=seed, **HERE)
            with threadpool_limits(1):
                theirs = KMeans(data.k, n_init=10, random_state=seed).fit_predict(points)
            trials.append(Trial.of(data.name, DEFAULT, run.queries, data.classes, run.labels))
            trials.append(Trial.of(data.name, "KMeans", 0, data.classes, theirs))
    columns = [list(by_set(trials, method, "error").values()) for method in (DEFAULT, "KMeans")]
    rows = [
        (data.name, f"{data.n:,}", data.k, *map(_percent, errors))
        for data, *errors in zip(chosen, *columns, strict=True)
    ]
    yield "vectors-sets", table("Set | Points | k | distlm | KMeans", rows)
    summary = []
    for tool, own, other in (("distlm", *columns), ("KMeans", *columns[::-1])):
        won = [data.name for data, a, b in zip(chosen, own, other, strict=True) if a < b - 0.01]
        summary.append((tool, _percent(np.mean(own)), _percent(np.median(own)), ", ".join(won)))
    yield "vectors", table("Tool | Mean error | Median | Sets won by over 1 point", summary)


SECTIONS: dict[str, Callable[[Study], Tables]] = {
    section.__name__.replace("_", "-"): section
    for section in (pfam, scop, scop_blast, pfam_blast, separation, pfam_all, assign, vectors)
}


def _database(study: Study, name: str, protocol: Protocol, baseline: str) -> Tables:
    chosen = study.ten(name)
    trials = runs.compare_all(chosen, protocol, "protein", study.seeds)
    yield name, _methods(trials)

    methods = [method for method in _present(trials) if method != runs.FIXED_EXPAND]
    errors = [by_set(trials, method, "error") for method in methods]
    rows = [(it.name, f"{it.n:,}", *(_percent(e[it.name]) for e in errors)) for it in chosen]
    yield f"{name}-sets", table(" | ".join(["Error", "Sequences", *methods]), rows)
    figures.comparison(trials, baseline, study.docs / f"{name}.png")

    curves = [
        (f"{method}, {selection}", *map(_percent, runs.curve(trials, method, selection, protocol)))
        for method in runs.CURVE_METHODS
        for selection in ("active", "random")
    ]
    budgets = " | ".join(str(chosen[0].k * each) for each in protocol.budgets)
    yield f"{name}-queries", table(f"Queries, on {name} | {budgets}", curves)
    figures.queries(trials, protocol, chosen[0].k, study.docs / f"{name}-queries.png")


def _present(trials: list[Trial]) -> list[str]:
    return [method for method in _ORDER if any(trial.method == method for trial in trials)]


def _methods(trials: list[Trial]) -> str:
    header = (
        "Method | Queries | Median error | Worst set | Median F-measure | No-cluster | Unassigned"
    )
    return table(header, [_summary(trials, method) for method in _present(trials)])


def _summary(trials: list[Trial], method: str) -> tuple[str, ...]:
    queries, errors, f_measures = (
        list(by_set(trials, method, field).values()) for field in ("queries", "error", "f_measure")
    )
    own = [trial.unassigned for trial in trials if trial.method == method and not trial.curve]
    unassigned = [share for share in own if share < 1]
    return (
        method,
        f"{np.median(queries):.0f}",
        _percent(np.median(errors)),
        _percent(max(errors)),
        f"{np.median(f_measures):.4f}",
        f"{len(own) - len(unassigned)} of {len(own)}",
        _percent(np.median(unassigned)) if unassigned else "",
    )


def _spread(shares: list[float]) -> str:
    ends = f" ({min(shares):.1%} to {max(shares):.1%})"
    return f"{np.median(shares):.1%}" + ends * (len(shares) > 1)


def _percent(share: Any) -> str:
    return f"{share:.2%}" if share < 0.01 else f"{share:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="default: all")
    add("--data", type=Path, default=sets.DEFAULT_FOLDER, help="default: ../shared/data")
    add(
        "--docs",
        type=Path,
        default=Path(__file__).resolve().parents[1] / "docs/how-it-works",
        help="for output",
    )
    add("--seeds", type=int, default=3, help="default: 3")
    add("--sets", type=int, metavar="N", help="only the first N of each kind, for a trial")
    options = parser.parse_args()
    if options.seeds < 1 or (options.sets is not None and options.sets < 1):
        parser.error("--seeds and --sets must be at least 1")
    options.docs.mkdir(parents=True, exist_ok=True)
    study = Study(options.data, options.docs, options.seeds, options.sets)
    for name in options.sections:
        start = time.perf_counter()
        try:
            for title, text in SECTIONS[name](study):
                page = study.docs / ("accuracy.md" if name == "vectors" else "study.md")
                publish(title, text, page)
        except distlm.DistlmError as error:
            raise SystemExit(f"{name}: {error}") from None
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
