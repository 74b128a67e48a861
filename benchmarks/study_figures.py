"""The study's figures, as small PNG files."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter
from PIL import Image
from study_trials import CURVE_METHODS, DEFAULT, Protocol, Trial, by_set, curve

from distlm.api.diagnose import Separation

_BLUE, _RED, _GREEN = "#3b6fb6", "#d6474b", "#3a9e5f"


def comparison(trials: list[Trial], baseline: str, file: Path) -> None:
    """The paper's bars, blue for its baseline and red for its method, beside the default."""
    figure = Figure((9, 3.1), layout="constrained")
    error, f_measure = figure.subplots(1, 2)
    for ax, field in ((error, "error"), (f_measure, "f_measure")):
        for shift, method, colour in (
            (-1, baseline, _BLUE),
            (0, "paper", _RED),
            (1, DEFAULT, _GREEN),
        ):
            values = by_set(trials, method, field)
            places = np.arange(len(values))
            label = method if ax is error else None
            ax.bar(places + 0.27 * shift, list(values.values()), 0.27, color=colour, label=label)
        ax.set_xticks(places, [name.partition("-")[2] for name in values])
        ax.set(xlabel=f"{trials[0].set.partition('-')[0]} set", ylim=(0, 1))
    error.set_ylabel("error")
    f_measure.set_ylabel("F-measure")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    _save(figure, file)


def queries(trials: list[Trial], protocol: Protocol, k: int, file: Path) -> None:
    figure = Figure((5.6, 3.4), layout="constrained")
    ax, budgets = figure.subplots(), [k * each for each in protocol.budgets]
    for method, colour in zip(CURVE_METHODS, (_GREEN, _RED), strict=True):
        for selection, line in (("active", "o-"), ("random", "s--")):
            errors = 100 * np.array(curve(trials, method, selection, protocol))
            ax.plot(budgets, errors, line, color=colour, ms=4, label=f"{method}, {selection}")
    ax.set(xscale="log", xlabel="queries", ylabel="mean error, %")
    if ax.dataLim.y1 > 20 * ax.dataLim.y0:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    else:
        ax.set_ylim(0, 102)
    ax.set_xticks(budgets, list(map(str, budgets)))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.legend(frameon=False, loc="lower left", ncols=2, fontsize=9)
    _save(figure, file)


def separation(found: Mapping[str, Separation], file: Path) -> None:
    figure = Figure((4.5 * len(found), 3.9), layout="constrained")
    for ax, (name, each) in zip(figure.subplots(1, len(found)), found.items(), strict=True):
        each.plot(ax).set_title(f"{name}: {ax.get_title()}", fontsize=10)
    _save(figure, file)


def _save(figure: Figure, file: Path) -> None:
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=90)
    # A palette takes a third of the bytes, which every clone carries for each rerun.
    Image.open(content).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(file)
