"""Build the report: one HTML file that needs no network and runs no script.

Each output gets a *section*, a dict of tables, sentences and images, from which the Jinja template page.html is filled.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import matplotlib
import numpy as np
from jinja2 import Environment, FunctionLoader, StrictUndefined
from matplotlib.axes import Axes

from rkhsmetamod._messages import printable
from rkhsmetamod.analysis.curve_result import CurveAnalysis
from rkhsmetamod.analysis.result import Analysis, laws_and_terms
from rkhsmetamod.analysis.summary import Summary, joint_law_of, laws_of
from rkhsmetamod.sensitivity.dependent.wording import HOW_TO_READ, by_shapley

from .curves import curve_plots
from .findings import can_rank_inputs, findings
from .image import AXIS_MARGIN, FULL_WIDTH, HALF_WIDTH, THIRD_WIDTH, image
from .phrases import NEGLIGIBLE

# These keep a section short. The largest come first, and the result itself holds the rest.
_MOST_EFFECT_PLOTS = 6  # two rows of three
_MOST_PAIR_PLOTS = 2  # one row
_MOST_LISTED_TERMS = 10
_LEAST_LISTED_SHARE = NEGLIGIBLE / 10  # the table has three decimals
_MOST_BARS = 25  # the bar plots show no more inputs than this, so they need grow no taller
_MATPLOTLIB_SETTINGS: Any = {
    "svg.fonttype": "none",  # the browser draws the text, since it has fonts for every script
    "svg.hashsalt": "rkhsmetamod",  # the ids within an image are then the same each time
    "text.usetex": False,
}


def html_report(results: Sequence[Summary], source: str, notes: Sequence[str] = ()) -> str:
    """Return the page for some outputs' `results`. `source` names the table, and `notes` say how it was read."""
    environment = Environment(
        loader=FunctionLoader(_read_template),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Users' names may hold control characters. Markup that the templates made is a subclass of str, and is left alone.
    environment.finalize = lambda value: printable(value) if type(value) is str else value
    template = environment.get_template("page.html")
    with matplotlib.rc_context(_MATPLOTLIB_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied|Matplotlib currently")
        sections = [_section(result) for result in results]
    return template.render(
        sections=sections, source=source, notes=list(dict.fromkeys(notes)), version=version("rkhsmetamod")
    )


def _read_template(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _section(result: Summary) -> dict[str, Any]:
    """Return all that the template shows of one output. A constant output has no indices and no plots."""
    section = {
        "result": result,
        "findings": findings(result),
        "laws": laws_of(result),
        "joint_law": joint_law_of(result),
    }
    if np.isnan(result.q2):
        return section | {"is_constant": True}
    ranked = result.indices.sort_values("ST", ascending=False, kind="stable")
    errors = result.predicted - result.observed
    interactions = result.terms[(result.terms["order"] != 1) & (result.terms["S"] >= _LEAST_LISTED_SHARE)]
    plotted_inputs = list(ranked.index[ranked["ST"] >= NEGLIGIBLE][:_MOST_EFFECT_PLOTS])
    section |= {
        "is_constant": False,
        "is_ranked": can_rank_inputs(result),
        "leader": ranked.index[0] if result.dependent is None else result.dependent["shapley"].idxmax(),
        "dependent": _dependent_part(result),
        "indices": ranked,
        "terms": interactions.head(_MOST_LISTED_TERMS),
        "rmse": np.hypot.reduce(errors.ravel()) / np.sqrt(errors.size),  # squaring huge errors would overflow
        "largest_error": np.abs(errors).max(),
        "indices_plot": _bar_plot(result.plot_indices, len(ranked), inches_per_input=0.38),
    }
    if isinstance(result, CurveAnalysis):
        return section | curve_plots(result, plotted_inputs)
    assert isinstance(result, Analysis)
    return section | _scalar_plots(result, plotted_inputs, interactions.index[interactions["S"] >= NEGLIGIBLE])


def _bar_plot(draw: Callable[[Axes], object], n_inputs: int, inches_per_input: float) -> str:
    """Return the image of a plot with bars for each input, which is as tall as the inputs need."""
    axis_and_legend = 1.3  # inches
    return image(draw, FULL_WIDTH, axis_and_legend + inches_per_input * min(n_inputs, _MOST_BARS))


def _scalar_plots(result: Analysis, names: list[str], interactions: Iterable[str]) -> dict[str, Any]:
    """Return the template's plots for an output that is one number.

    They show the main effect of each input in `names`, the first pairs among the `interactions` (labels such as "a:b"),
    and the predictions against the runs.
    """
    laws, terms = laws_and_terms(result)
    band_ends = [result.effects[name][["low", "high"]].to_numpy().ravel() for name in names]
    all_values = terms.intercept + np.concatenate([np.zeros(0), *band_ends])
    effect_plots = [
        (name, image(partial(_plot_effect, result, name, all_values), THIRD_WIDTH, height=2.6)) for name in names
    ]
    # A name may itself hold a colon, so a label cannot simply be split.
    fitted_pairs = [(laws[group[0]].name, laws[group[1]].name) for group in terms.groups if len(group) == 2]
    pair_by_label = {f"{first}:{second}": (first, second) for first, second in fitted_pairs}
    pairs = [pair_by_label[label] for label in interactions if label in pair_by_label][:_MOST_PAIR_PLOTS]
    pair_plots = [
        (" and ".join(pair), image(partial(result.plot_pair, *pair), HALF_WIDTH, height=3.7)) for pair in pairs
    ]
    return {
        "curve": None,
        "effect_plots": effect_plots,
        "pair_plots": pair_plots,
        "predictions_plot": image(result.plot_predictions, HALF_WIDTH, height=4),
    }


def _dependent_part(result: Summary) -> dict[str, Any] | None:
    """Return the guide, the table and the plot for inputs that move together, or None if they are independent."""
    if result.dependent is None:
        return None
    plot = _bar_plot(result.plot_dependent, len(result.dependent), inches_per_input=0.5)
    return {"reading": HOW_TO_READ, "table": by_shapley(result.dependent), "plot": plot}


def _plot_effect(result: Analysis, name: str, all_values: np.ndarray, ax: Axes) -> None:
    """Plot one input's main effect, on a scale that spans `all_values` of every effect, so a small one looks small."""
    result.plot_effect(name, ax)
    margin = AXIS_MARGIN * np.ptp(all_values)
    if margin:
        ax.set_ylim(all_values.min() - margin, all_values.max() + margin)
