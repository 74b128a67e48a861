"""One self-contained page about a run, for a browser or for Jupyter."""

import base64
import hashlib
import html
from importlib import resources
from string import Template

from distlm.core import documents
from distlm.core.errors import InputError
from distlm.core.filesystem import Path, Storage
from distlm.core.wording import counted
from distlm.report import answer, figures, payload, plots
from distlm.report.changes import changes
from distlm.report.export import deliver
from distlm.report.figures import escaped
from distlm.report.layout import Embedding
from distlm.report.overview import Overview
from distlm.store.result import Result
from distlm.store.view import RunView

_MARK = '<meta name="generator" content="distlm">'
_SCRIPTS = ("clusters.js", "map.js", "domains.js", "explorer.js")
_STILL_ROWS, _MOST_WARNINGS = 100, 30


def write_report(run: RunView, out: Path | None = None, storage_options: Storage = None) -> str:
    """Write the page, by default to report.html in the run's folder, and return its name."""
    if out is None:
        if run._result.out is None:
            raise InputError("this run has no folder. Name a file, as in run.report('report.html')")
        file = run._result.out / "report.html"
        if (old := documents.read_bytes(file)) is not None and _MARK.encode() not in old:
            raise InputError(f"{file}: not written by distlm. Name another file with -o")
        out, storage_options = file.url, file.options
    return deliver([_page(run).encode()], out, storage_options)


def framed(run: RunView) -> str:
    """The page in a frame, which keeps its script and styles apart from a notebook's."""
    look = "width:100%; height:900px; border:0; border-radius:8px; resize:vertical"
    return (
        f'<iframe title="distlm report" sandbox="allow-scripts" style="{look}" '
        f'srcdoc="{html.escape(_page(run))}"></iframe><p>{_title(run._result)}</p>'
    )


def _page(run: RunView) -> str:
    result = run._result
    overviews = {k: Overview(result.level(k)) for k in run.levels}
    openings = {k: _opening(result.level(k), overviews[k]) for k in run.levels}
    overview, dots = overviews[run.k], Embedding.of(result.model)
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    name = run.info["input"]["name"]
    source = "Data in memory" if name == "the input" else escaped(name)
    return Template(_asset("page.html")).substitute(
        mark=_MARK,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style=_asset("page.css"),
        script=script,
        source=source,
        origin=_origin(run),
        opening=openings[run.k],
        warnings=_warnings(run),
        levels=_levels(run),
        list_class="" if (overview.confident >= 0).any() else "plain",
        rows=_rows(overview),
        about="Keywords and an example" if any(overview.texts) else "Representative",
        still_map=figures.still_map(run, dots),
        map_note=dots.note(result.model),
        cards=figures.cards(run),
        palette=" ".join(plots.COLOURS),
        data=payload.packed(result, list(overviews.values()), list(openings.values()), dots),
    )


def _asset(name: str) -> str:
    return (resources.files("distlm.report") / "assets" / name).read_text("utf-8")


def _title(result: Result) -> str:
    return f"{counted(result.info['n'], 'record')} in {counted(result.info['k'], 'cluster')}"


def _opening(result: Result, overview: Overview) -> str:
    """The answer at one level."""
    verdicts = answer.left_out(result), answer.stability(result), answer.fit(result, overview)
    cards = "".join(
        f'<div class="card"><h3>{headline}</h3><p>{reason}</p></div>'
        for headline, reason in filter(None, verdicts)
    )
    steps = "".join(
        f"<li>{step.why} {step.how and f'<code>{escaped(step.how, 400)}</code>'}</li>"
        for step in answer.steps(result, overview)
    )
    lead = escaped(answer.size(result, overview), 1000)
    return (
        f'<h1>{_title(result)}</h1><p class="lead">{lead}</p>'
        f'<div class="row answer">{cards}'
        f'<div class="card"><h3>What to try next</h3><ul>{steps}</ul></div></div>'
    )


def _origin(run: RunView) -> str:
    if "assigned_by" not in run.info:
        own = (run._result.base or run._result).info
        if "update" not in own:
            return ""
        level = f" (At the level of {counted(own['k'], 'cluster')}.)" * (len(run.levels) > 1)
        return f". {' '.join(changes(own))}{level}"
    return (
        f", assigned by {escaped(run.info['assigned_by'])}. The map, the representatives, the "
        "components and the scores for k are those of that run."
    )


def _warnings(run: RunView) -> str:
    shown = run.warnings[:_MOST_WARNINGS]
    if more := len(run.warnings) - len(shown):
        shown.append(f"run.json has {more:,} more.")
    return "".join(f'<p class="card warning"><b>Warning.</b> {escaped(w, 600)}</p>' for w in shown)


def _levels(run: RunView) -> str:
    if len(run.levels) == 1:
        return ""
    own = ' class="own" title="The level that this report was made for"'
    buttons = "".join(f"<button{own * (k == run.k)}>{k:,}</button>" for k in run.levels)
    return f'<span class="soft">Number of clusters</span>{buttons}'


def _rows(overview: Overview) -> str:
    """The largest clusters, to be read before the script runs, or without it."""
    leaders, confident = overview.representatives, overview.confident
    typical = overview.members[0][:, 0]

    def row(cluster: int) -> str:
        words = ", ".join(overview.keywords[cluster].as_py()[:5])
        leader = leaders[cluster] if typical[cluster] < 0 else typical[cluster]
        example = "" if leader < 0 else overview.texts[leader] or overview.ids[leader]
        share = f"{int(100 * confident[cluster])}%" if confident[cluster] >= 0 else ""
        return (
            f"<tr><td>{cluster}</td>"
            f'<td><b>{escaped(words)}</b> <div class="soft small">{escaped(example)}</div></td>'
            f'<td class="number">{overview.sizes[cluster]:,}</td>'
            f'<td class="number optional">{share}</td></tr>'
        )

    return "\n".join(map(row, overview.by_size[:_STILL_ROWS].tolist()))
