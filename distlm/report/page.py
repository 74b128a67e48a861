"""One self-contained page about a run, for a browser or for Jupyter."""

import base64
import html
import io
from collections.abc import Callable
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from distlm.core import documents
from distlm.core.errors import InputError
from distlm.core.filesystem import Path, Storage
from distlm.core.text import printable
from distlm.report import plots
from distlm.report.export import deliver
from distlm.store.view import RunView

_MARK = '<meta name="generator" content="distlm">'
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_OPEN_ROWS, _MOST_ROWS, _MOST_WARNINGS = 20, 1000, 30

_LANDMARK_PLOTS = {
    plots.landmark_map: "Colour is the cluster. A larger dot has more points near it.",
    plots.landmark_graph: "Dark where many points lean on both landmarks. "
    "Blue outside the blocks means that two clusters touch.",
}
_SMALL_PLOTS = {
    plots.cluster_sizes: "",
    plots.confidence: "Near 0, another cluster fits the record as well.",
    plots.k_scores: "Above 0, the graph has a clear cut into k parts.",
    plots.components: "A long step at k means that the balls keep the clusters apart.",
    plots.phase_times: "",
}
_LOOK = {
    "font.size": 9,
    "text.color": "#1d2530",
    "axes.edgecolor": "#c3c9d1",
    "axes.labelcolor": "#566070",
    **{f"{axis}tick.color": "#c3c9d1" for axis in "xy"},
    **{f"{axis}tick.labelcolor": "#566070" for axis in "xy"},
}
# Every colour is set, and the doubled class outranks a notebook's rules for tables and headings.
_CSS = """
& {background:#f5f6f8; color:#1d2530; color-scheme:light; max-width:1120px; margin:0 auto;
  padding:20px; border-radius:10px; font:14px/1.45 system-ui,sans-serif; text-align:left}
& * {box-sizing:border-box; color:inherit; margin:0}
& h1 {font-size:24px; font-weight:650; line-height:1.3}
& h2 {font-size:15px; font-weight:650; line-height:1.3; margin-bottom:6px}
& .dl-soft {color:#566070; overflow-wrap:anywhere}
& .dl-row {display:flex; flex-wrap:wrap; gap:12px; margin-top:12px}
& .dl-card {flex:1 1 276px; min-width:0; background:#fff; border:1px solid #e1e4e9;
  border-radius:8px; padding:12px 14px}
& .dl-tile {flex-basis:130px; padding:8px 14px}
& .dl-tile b {display:block; font-size:19px; font-weight:600; overflow-wrap:anywhere}
& .dl-warning {flex-basis:100%; background:#fff7e3; border-color:#ecc96f; overflow-wrap:anywhere}
& .dl-card p {font-size:12.5px}
& img {display:block; width:100%; max-width:560px; height:auto; margin:0 auto 4px}
& table {width:100%; border:0; border-collapse:collapse; table-layout:fixed; font-size:13px}
& tr, & tbody tr:nth-child(n), & tbody tr:hover {background:#fff}
& th, & td {padding:4px 8px; border:0; border-top:1px solid #eceef1; text-align:left;
  max-width:none; overflow-wrap:anywhere; vertical-align:top}
& th {color:#566070; font-weight:500; border:0}
& .dl-number {width:90px; text-align:right; font-variant-numeric:tabular-nums}
& .dl-number + :not(.dl-number) {padding-left:28px}
& .dl-facts td {padding:2px 0}
& i {display:inline-block; width:10px; height:10px; border-radius:50%; margin-left:8px}
& summary {cursor:pointer; padding:6px 8px; color:#2f5fa3}
""".replace("&", ".distlm.distlm")


def write_report(run: RunView, out: Path | None = None, storage_options: Storage = None) -> str:
    """Write the page, by default to report.html in the run's folder, and return its name."""
    if out is None:
        if run._result.out is None:
            raise InputError("this run has no folder. Name a file, as in run.report('report.html')")
        file = run._result.out / "report.html"
        if (old := documents.read_bytes(file)) is not None and _MARK.encode() not in old:
            raise InputError(f"{file}: not written by distlm. Name another file with -o")
        out, storage_options = file.url, file.options
    page = (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{_MARK}\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,"><title>distlm: {_source(run)}</title>'
        f'</head>\n<body style="margin:0; background:#f5f6f8">{fragment(run)}</body></html>\n'
    )
    return deliver([page.encode()], out, storage_options)


def fragment(run: RunView) -> str:
    """The page's content. Its styles reach nothing outside it."""
    # The user's own style may be dark, or may need LaTeX.
    with style.context(["default", _LOOK]):
        large = [_figure(run, *item, (5.4, 3.9)) for item in _LANDMARK_PLOTS.items()]
        small = [_figure(run, *item, (3.5, 2.3)) for item in _SMALL_PLOTS.items()]
    rows = [_warnings(run), _tiles(run.info), large, [*small, _facts(run.info)], [_clusters(run)]]
    body = "\n".join(f'<div class="dl-row">{"".join(row)}</div>' for row in rows if row)
    # A notebook would typeset whatever lies between two dollar signs.
    classes = "distlm tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}"><style>{_CSS}</style>{_heading(run)}\n{body}</div>'


def _text(value: Any, most: int = 200) -> str:
    """Users' text, cut to a bounded length."""
    text = str(value)
    return html.escape(printable(text[:most] + "…" * (len(text) > most)))


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _source(run: RunView) -> str:
    name = run.info["input"]["name"]
    return "Data in memory" if name == "the input" else _text(name)


def _heading(run: RunView) -> str:
    about = _source(run)
    if "assigned_by" in run.info:
        about += (
            f", assigned by {_text(run.info['assigned_by'])}. The landmarks, representatives, "
            "components and scores for k are those of that run."
        )
    title = f"{_plural(run.n, 'record')} in {_plural(run.k, 'cluster')}"
    return f'<h1>{title}</h1><p class="dl-soft">{about}</p>'


def _warnings(run: RunView) -> list[str]:
    shown = run.warnings[:_MOST_WARNINGS]
    if more := len(run.warnings) - len(shown):
        shown.append(f"run.json has {more:,} more.")
    return [f'<div class="dl-card dl-warning"><b>Warning.</b> {_text(w, 600)}</div>' for w in shown]


def _tiles(info: dict[str, Any]) -> list[str]:
    seconds = sum(info["seconds"].values())
    tiles = {
        "metric": _text(info["metric"], 40),
        "method": _text(info["chosen_method"]),
        "one-vs-all queries": f"{info['queries']:,}",
        "unassigned": f"{info['unassigned']:,}",
        "time": f"{seconds:.1f} s" if seconds < 600 else f"{seconds / 60:,.0f} min",
    }
    if info["agreement"] is not None and "assigned_by" not in info:
        tiles["expand vs graph"] = f"{info['agreement']:.0%} agree"
    return [
        f'<div class="dl-card dl-tile"><span class="dl-soft">{name}</span><b>{value}</b></div>'
        for name, value in tiles.items()
    ]


def _figure(
    run: RunView, plot: Callable[..., Any], caption: str, inches: tuple[float, float]
) -> str:
    figure = Figure(inches, layout="constrained")
    ax = plot(run, figure.add_subplot())
    title = ax.get_title()
    ax.set_title("")
    figure.savefig(png := io.BytesIO(), format="png", dpi=180, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return (
        f'<div class="dl-card"><h2>{title}</h2><img alt="{title}" src="{source}">'
        f'<p class="dl-soft">{caption if ax.axison else ""}</p></div>'
    )


def _facts(info: dict[str, Any]) -> str:
    names = ("method", "landmarks", "seed", "q", "s_min", "n_prime", "radius", "neighbours")
    facts = {name: info["parameters"].get(name) for name in names}
    facts |= {name: info["execution"][name] for name in ("backend", "shards")}
    facts["distlm"] = info["distlm_version"]
    rows = "".join(
        f'<tr><td class="dl-soft">{name}</td>'
        f"<td>{_text(f'{value:.4g}' if isinstance(value, float) else value)}</td></tr>"
        for name, value in facts.items()
        if value is not None
    )
    return f'<div class="dl-card"><h2>Settings</h2><table class="dl-facts">{rows}</table></div>'


def _clusters(run: RunView) -> str:
    model = run._result.model
    leaders = {int(model.clusters[landmark]): landmark for landmark in model.representatives}

    def row(cluster: int, size: int) -> str:
        who = ""
        if (landmark := leaders.get(cluster)) is not None:
            id, header = model.ids[landmark], model.headers[landmark]
            words = header.strip().removeprefix(id.strip()).strip()
            who = f'{_text(id, 100)} <span class="dl-soft">{_text(words, 150)}</span>'
        dot = f'<i style="background:{plots._colour(cluster)}"></i>'
        numbers = (f"{cluster}{dot}", f"{size:,}", f"{size / run.n:.1%}")
        cells = "".join(f'<td class="dl-number">{number}</td>' for number in numbers)
        return f"<tr>{cells}<td>{who}</td></tr>"

    rows = [row(*pair) for pair in enumerate(run.cluster_sizes[:_MOST_ROWS])]
    head = "".join(f'<th class="dl-number">{name}</th>' for name in ("cluster", "records", "share"))
    table = f"<table><tr>{head}<th>representative</th></tr>{''.join(rows[:_OPEN_ROWS])}</table>"
    if rest := rows[_OPEN_ROWS:]:
        more = f"{len(rest):,} more" + f", of {run.k - _OPEN_ROWS:,}" * (run.k > len(rows))
        table += f"<details><summary>{more}</summary><table>{''.join(rest)}</table></details>"
    return f'<div class="dl-card"><h2>Clusters</h2>{table}</div>'
