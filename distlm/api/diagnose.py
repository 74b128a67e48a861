"""The paper's separation test: does a metric keep known classes apart?"""

import io
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distlm.api.options import RunOptions, run_options
from distlm.core.errors import InputError
from distlm.core.filesystem import Location, Path, Storage
from distlm.core.points import Array, Floats, Ints
from distlm.core.progress import Progress
from distlm.core.wording import counted
from distlm.engines.common import keys
from distlm.engines.common.dataset import Dataset
from distlm.engines.paper.separation import KnownClasses
from distlm.evaluation.truth import Truth, is_by_id, load_truth
from distlm.pipeline.job import Job
from distlm.pipeline.settings import Settings
from distlm.report.export import deliver
from distlm.shard.queries import Querier
from distlm.shard.records import Records, fetch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CORNERS = 1024
_TRIPLES = 200_000
_ROUNDING = 1e-5
"""Three points on a line must not break the inequality by float32's error."""
_BATCH_CELLS = 1 << 24


@dataclass(frozen=True, eq=False)
class Separation:
    """What `diagnose` found. The arrays have one entry for each sampled point, so for each query.

    Attributes
    ----------
    rows, classes
        The point's place in the input, and its class.
    within, between
        Its upper median distance to the rest of its class, and its least to another class.
    triples, broken
        Sampled triples, and those in which one side is longer than the other two together.
    finite_triples, finite_broken
        The same, of the triples with no infinite distance.
    is_scored
        Whether 1 / distance is a bit score. The text and the plot then show that.
    """

    metric: str
    is_scored: bool
    rows: Ints
    classes: Array
    within: Array
    between: Array
    triples: int
    broken: int
    finite_triples: int
    finite_broken: int

    @property
    def separated(self) -> Array:
        """Whether each point is nearer to most of its class than to any point of another."""
        return self.within < self.between

    def summary(self) -> dict[str, Any]:
        """Plain JSON values. An infinite distance, and a share of no triples, are None."""
        finite = self.finite_triples
        return {
            "metric": self.metric,
            "queries": len(self.rows),
            "separated": float(self.separated.mean()),
            "triples": self.triples,
            "triangle_violations": self.broken / self.triples if self.triples else None,
            "finite_triples": self.finite_triples,
            "finite_triangle_violations": self.finite_broken / finite if finite else None,
            "classes": {name: self._of_class(name) for name in sorted(set(self.classes))},
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each sampled point, on `ax` or else on a new pyplot figure, and return the axes."""
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        x, y = self._shown(self.between), self._shown(self.within)
        both = np.concatenate([x, y])
        edge = 1.1 * np.max(both, where=np.isfinite(both), initial=0) or 1.0
        names = sorted(set(self.classes))
        for name in names if len(names) <= 10 else [None]:
            mine = np.full(len(x), True) if name is None else self.classes == name
            places = np.minimum(x[mine], edge), np.minimum(y[mine], edge)
            ax.scatter(*places, s=14, alpha=0.75, linewidths=0, clip_on=False)
        ax.plot([0, edge], [0, edge], "--", color="grey", linewidth=1)
        if self.is_scored:
            ax.set_xscale("symlog", linthresh=10, linscale=0.3)
            ax.set_yscale("symlog", linthresh=10, linscale=0.3)
            ticks = [t for t in (0, 10, 20, 50, 100, 200, 500, 2000, 10_000) if t <= edge]
            ax.set(xticks=ticks, xticklabels=ticks, yticks=ticks, yticklabels=ticks)
        within, between = self._headings()
        side, note = "above" if self.is_scored else "below", " (edge: infinite)"
        ax.set(
            title=f"{self.separated.mean():.0%} separated ({side} the line)",
            xlabel=between + note * bool(np.isinf(x).any()),
            ylabel=within + note * bool(np.isinf(y).any()),
            xlim=(0, edge),
            ylim=(0, edge),
        )
        if len(names) <= 10:
            for text in ax.legend(ax.collections[-len(names) :], names, fontsize=7).get_texts():
                text.set(text=text.get_text()[:24], parse_math=False)
        return ax

    def __str__(self) -> str:
        found = self.summary()
        table: list[tuple[str, ...]] = [("class", "sampled", "separated", *self._headings())]
        for name, own in found["classes"].items():
            shown = (f"{value:.4g}" for value in self._shown(self._medians(name)))
            table.append((name, str(own["sampled"]), f"{own['separated']:.0%}", *shown))
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in table
        ]
        lines.append(
            f"\n{found['separated']:.1%} of {found['queries']:,} sampled points are nearer to most "
            f"of their class than to any point of another ({self.metric})."
        )
        if self.triples:
            share = found["triangle_violations"]
            lines.append(f"{share:.2%} of {self.triples:,} triples break the triangle inequality.")
        if 0 < self.finite_triples < self.triples:
            share = found["finite_triangle_violations"]
            lines.append(f"Of the {self.finite_triples:,} with no infinite side, {share:.2%} do.")
        return "\n".join(lines)

    def _of_class(self, name: str) -> dict[str, Any]:
        mine = self.classes == name
        within, between = (float(d) if d < np.inf else None for d in self._medians(name))
        won = float(self.separated[mine].mean())
        return {"sampled": int(mine.sum()), "separated": won, "within": within, "between": between}

    def _medians(self, name: str) -> Array:
        return np.array([_median(d[self.classes == name]) for d in (self.within, self.between)])

    def _headings(self) -> tuple[str, str]:
        if self.is_scored:
            return "median bits within", "most bits between"
        return "median distance within", "least distance between"

    def _shown(self, distances: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / distances if self.is_scored else distances


def diagnose(
    data: Any,
    truth: Any,
    *,
    samples: int = 25,
    metric: Any = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Separation:
    """Compare sampled points' median similarity within their class with their greatest outside it.

    Theorem 1 needs classes with well separated cores, and a metric that keeps the triangle
    inequality. This tests both, at one query for each sampled point.

    Parameters
    ----------
    data, metric, seed, **options
        As for `distlm.cluster`.
    truth : path, URL, Run, mapping from id to class, or one class for each record
        Records with no class are left out. The classes of all points pass through this process.
    samples : int
        Points from each class, or all of a smaller one. A class of one point is not sampled.
    """
    if isinstance(samples, bool) or not isinstance(samples, int | np.integer) or samples < 1:
        raise InputError(f"samples must be a whole number of at least 1, not {samples!r}")
    settings = Settings(1, metric, landmarks=1, seed=seed)
    reading, execution, progress = run_options(options)
    known = load_truth(truth, execution.storage_options) if is_by_id(truth) else _column(truth)
    with (
        Job.open(data, metric, reading, execution, progress) as job,
        job.read(settings, "paper") as found,
    ):
        rows = np.concatenate(found.pool.ask(Records.point_rows))
        coded = _by_record(found, known).take(rows).dictionary_encode()
        classes = coded.indices.fill_null(-1).to_numpy()
        points = _sample(classes, int(samples), settings.seed)
        found.pool.build(Querier)
        found.pool.build(KnownClasses, classes)
        within, between, among = _measure(found, points, settings.seed, progress)
    names = np.array([str(name) for name in coded.dictionary.to_pylist()], object)
    unit, is_scored = np.float64(found.metric.unit), found.metric.scale.is_bit_score
    sampled = rows[points], names[classes[points]], within * unit, between * unit
    return Separation(found.metric.name, is_scored, *sampled, *_triangles(among, settings.seed))


def check_picture(path: Path, storage_options: Storage = None) -> Location:
    """Refuse a name that no picture can have, before any query is spent."""
    file = Location.of(path, storage_options)
    if not file.url.lower().endswith((".png", ".svg", ".pdf")):
        raise InputError(f"{file}: the name of a plot must end in .png, .svg or .pdf")
    if file.is_web:
        raise InputError(f"{file}: a web address cannot be written to")
    return file


def save_picture(found: Separation, file: Location) -> None:
    from matplotlib import style
    from matplotlib.figure import Figure

    # The user's own style may need LaTeX.
    with style.context("default"):
        figure, content = Figure((5.5, 5), layout="constrained"), io.BytesIO()
        found.plot(figure.subplots())
        figure.savefig(content, format=file.url[-3:].lower(), dpi=120)
    deliver([content.getvalue()], file.url, file.options)


def _column(truth: Any) -> pa.Array:
    try:
        is_arrow = isinstance(truth, pa.Array | pa.ChunkedArray)
        column = truth if is_arrow else pa.array(truth, from_pandas=True)
        column = column.cast(pa.large_string())
    except (pa.ArrowException, TypeError, ValueError, KeyError):
        raise InputError(
            "the truth must be a file, a run, a mapping from id to class, or one class for each "
            "record, all numbers or all text"
        ) from None
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _by_record(found: Dataset, known: Truth | pa.Array) -> pa.Array:
    if not isinstance(known, Truth):
        if len(known) != found.n_records:
            raise InputError(
                f"the truth has {counted(len(known), 'entry')}, and {found.description.name} has "
                f"{counted(found.n_records, 'record')}"
            )
        return known
    ids = pa.concat_arrays(found.pool.ask(Records.all_ids))
    places = pc.index_in(ids, known.ids)
    if places.null_count == len(places):
        raise InputError(
            f"{known.name}: has no id in common with {found.description.name}. Its ids are like "
            f"{known.ids[0].as_py()!r}, and the input's like {ids[0].as_py()!r}"
        )
    return known.classes.take(places)


def _sample(classes: Ints, samples: int, seed: int) -> Ints:
    """The points of each class with the least hashes, in input order."""
    order = np.flatnonzero(classes >= 0)
    sizes = np.bincount(classes[order])
    if len(sizes) < 2 or sizes.max() < 2:
        raise InputError("the truth must give the input two classes or more, one with two points")
    order = order[np.lexsort((keys.shuffled(seed, order), classes[order]))]
    ranks = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[classes[order]]
    return np.sort(order[(ranks < samples) & (sizes[classes[order]] > 1)])


def _measure(
    found: Dataset, points: Ints, seed: int, progress: Progress
) -> tuple[Array, Array, Floats]:
    """Each point's two distances, and those among some of the points: the triples' corners."""
    corners = np.sort(np.random.default_rng(seed).permutation(points)[:_MOST_CORNERS])
    step = int(np.clip(_BATCH_CELLS // found.points_per_shard.max(), 1, 64))
    within: list[float] = []
    between, among = [], []
    with progress.phase("select", len(points)):
        for batch in np.split(points, range(step, len(points), step)):
            queries = fetch(found.pool, batch)
            parts = found.pool.ask(KnownClasses.compare, batch, queries, corners)
            pieces = zip(*(part.within for part in parts), strict=True)
            within += [_median(np.concatenate(row)) for row in pieces]
            between.append(np.min([part.between for part in parts], axis=0))
            among.append(np.hstack([part.to_corners for part in parts])[np.isin(batch, corners)])
            progress.advance(len(within))
    return np.array(within), np.concatenate(between), np.concatenate(among)


def _triangles(among: Floats, seed: int) -> tuple[int, int, int, int]:
    drawn = np.sort(np.random.default_rng(seed).integers(len(among), size=(_TRIPLES, 3)), axis=1)
    a, b, c = np.unique(drawn[(np.diff(drawn) > 0).all(axis=1)], axis=0).T
    short, middle, long = np.sort([among[a, b], among[b, c], among[a, c]], axis=0).astype(float)
    broken, finite = long > (short + middle) * (1 + _ROUNDING), np.isfinite(long)
    return len(a), int(broken.sum()), int(finite.sum()), int((broken & finite).sum())


def _median(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
