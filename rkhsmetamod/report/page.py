"""The report: one HTML file that needs no network and runs no script."""

import warnings
from collections.abc import Iterable, Sequence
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
from .findings import findings, is_ranked
from .image import image
from .phrases import NEGLIGIBLE

_MOST_EFFECTS, _MOST_PAIRS, _MOST_TERMS = 6, 2, 10
# The browser draws the text, since it has fonts for every script.
_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "rkhsmetamod", "text.usetex": False}


def html_report(results: Sequence[Summary], source: str, notes: Sequence[str] = ()) -> str:
    """`source` names the table of runs, and `notes` say how it was read."""
    environment = Environment(
        loader=FunctionLoader(_template),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.finalize = lambda value: printable(value) if type(value) is str else value
    template = environment.get_template("page.html")
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied|Matplotlib currently")
        sections = [_section(result) for result in results]
    return template.render(
        sections=sections, source=source, notes=list(dict.fromkeys(notes)), version=version("rkhsmetamod")
    )


def _template(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _section(result: Summary) -> dict[str, Any]:
    section = {
        "result": result,
        "findings": findings(result),
        "laws": laws_of(result),
        "joint_law": joint_law_of(result),
    }
    if np.isnan(result.q2):
        return section | {"is_constant": True}
    ranked, errors = (
        result.indices.sort_values("ST", ascending=False, kind="stable"),
        result.predicted - result.observed,
    )
    terms = result.terms[(result.terms["order"] != 1) & (result.terms["S"] >= NEGLIGIBLE / 10)]
    names = list(ranked.index[ranked["ST"] >= NEGLIGIBLE][:_MOST_EFFECTS])
    section |= {
        "is_constant": False,
        "is_ranked": is_ranked(result),
        "leader": ranked.index[0] if result.dependent is None else result.dependent["shapley"].idxmax(),
        "dependent": _dependent(result),
        "indices": ranked,
        "terms": terms.head(_MOST_TERMS),
        "rmse": np.hypot.reduce(errors.ravel()) / np.sqrt(errors.size),
        "largest_error": np.abs(errors).max(),
        "indices_plot": image(result.plot_indices, 8, 1.3 + 0.38 * min(len(ranked), 25)),
    }
    if isinstance(result, CurveAnalysis):
        return section | curve_plots(result, names)
    assert isinstance(result, Analysis)
    return section | _plots(result, names, terms.index[terms["S"] >= NEGLIGIBLE])


def _plots(result: Analysis, names: list[str], terms: Iterable[str]) -> dict[str, Any]:
    laws, fitted = laws_and_terms(result)
    bands = [result.effects[name][["low", "high"]].to_numpy().ravel() for name in names]
    span = fitted.intercept + np.concatenate([np.zeros(0), *bands])
    labels = {
        f"{laws[g[0]].name}:{laws[g[1]].name}": (laws[g[0]].name, laws[g[1]].name) for g in fitted.groups if len(g) == 2
    }
    pairs = [labels[label] for label in terms if label in labels][:_MOST_PAIRS]
    return {
        "curve": None,
        "effect_plots": [(name, image(partial(_effect, result, name, span), 3.3, 2.6)) for name in names],
        "pair_plots": [(" and ".join(pair), image(partial(result.plot_pair, *pair), 4.9, 3.7)) for pair in pairs],
        "predictions_plot": image(result.plot_predictions, 4.9, 4),
    }


def _dependent(result: Summary) -> dict[str, Any] | None:
    if result.dependent is None:
        return None
    plot = image(result.plot_dependent, 8, 1.3 + 0.5 * min(len(result.dependent), 25))
    return {"reading": HOW_TO_READ, "table": by_shapley(result.dependent), "plot": plot}


def _effect(result: Analysis, name: str, span: np.ndarray, ax: Axes) -> None:
    """All effects share one scale, so that a small one looks small."""
    result.plot_effect(name, ax)
    if margin := 0.05 * np.ptp(span):
        ax.set_ylim(span.min() - margin, span.max() + margin)
