"""The report's plots and settings, as HTML."""

import base64
import html
import io
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from distlm.core.text import printable, shortened
from distlm.report import plots
from distlm.report.layout import Embedding
from distlm.report.overview import has_threshold
from distlm.store.view import RunView

_CAPTIONS = {
    plots.cluster_sizes: "",
    plots.confidence: "Near 0, another cluster fits the record as well. From 0.5 it fits clearly.",
    plots.landmark_graph: "Dark where many points lean on both landmarks. "
    "Blue outside the blocks means that two clusters touch.",
    plots.k_scores: "The higher the score, the clearer the cut into k clusters.",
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
_PARAMETERS = (
    *("landmarks", "seed", "min_cluster_size", "identity", "coverage", "radius", "recall"),
    *("q", "s_min"),
    *("n_prime", "neighbours"),
)


def escaped(value: Any, most: int = 200) -> str:
    """Users' text, cut to a bounded length."""
    return html.escape(printable(shortened(str(value), most)))


def cards(run: RunView) -> str:
    """The plots that have something to show, and then the settings."""
    captions = dict(_CAPTIONS)
    if has_threshold(run._result):
        captions[plots.confidence] = "At 1, the record equals its representative."
        captions.pop(plots.landmark_graph, None)
    drawn = [(_image(partial(plot, run), (4.2, 2.7)), words) for plot, words in captions.items()]
    return "".join(
        f'<div class="card"><h3>{title}</h3>{image}<p class="soft small">{caption}</p></div>'
        for (title, image), caption in drawn
        if image
    ) + _facts(run.info)


def still_map(run: RunView, dots: Embedding) -> str:
    """For a reader whose browser runs no script."""
    return _image(lambda ax: plots.draw_map(run, ax, dots), (4.2, 4.2), dpi=120)[1]


def _image(
    plot: Callable[..., Any], inches: tuple[float, float], dpi: int = 180
) -> tuple[str, str]:
    """A plot's title, and its element unless it is empty."""
    # The user's own style may be dark, or may need LaTeX.
    with style.context(["default", _LOOK]):
        figure = Figure(inches, layout="constrained")
        ax = plot(figure.add_subplot())
        if not ax.axison:
            return "", ""
        title = ax.get_title()
        ax.set_title("")
        figure.savefig(png := io.BytesIO(), format="png", dpi=dpi, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return title, f'<img alt="{title}" src="{source}">'


def _number(value: Any) -> Any:
    return format(value, {float: ".4g", int: ","}.get(type(value), ""))


def _facts(info: dict[str, Any]) -> str:
    seconds = sum(info["seconds"].values())
    facts = {
        "metric": info["metric"],
        "method": info["chosen_method"],
        "one-vs-all queries": f"{info['queries']:,}",
        "time": f"{seconds:.1f} s" if seconds < 600 else f"{seconds / 60:,.0f} min",
        **{name: info["parameters"].get(name) for name in _PARAMETERS},
        **{name: info["execution"][name] for name in ("backend", "shards")},
        "distlm": info["distlm_version"],
    }
    rows = "".join(
        f'<tr><td class="soft">{name}</td><td>{escaped(_number(value))}</td></tr>'
        for name, value in facts.items()
        if value is not None
    )
    return f'<div class="card"><h3>Settings</h3><table class="facts small">{rows}</table></div>'
