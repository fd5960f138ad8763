"""Word what an analysis shows, in the few plain paragraphs with which the report begins.

S1 is an input's first-order Sobol index: the share of the output's variance that it causes alone. ST is its total
index, which adds all of its interactions. Q2 is the share of the variance that the metamodel predicts for runs that
were left out of its fit. Each helper here returns one paragraph, or "" if it has nothing to say.
"""

import numpy as np

from rkhsmetamod.analysis.curve_result import CurveAnalysis
from rkhsmetamod.analysis.result import outcome_score
from rkhsmetamod.analysis.scores import LEAST_CEILING
from rkhsmetamod.analysis.summary import Summary, other_scores

from .curves import leaders_along_curve, poorly_fitted_stretch
from .dependent import dependent_findings
from .phrases import NEGLIGIBLE, WIDE_INTERVAL, join_with_and, percent, runners_up

# The least Q2 for each way to say how the metamodel predicts. These are conventions of wording.
_VERDICTS = ((0.99, "very well"), (0.9, "well"), (0.8, "fairly well"), (-np.inf, "poorly"))
_LEAST_Q2_TO_RANK = 0.1  # a fit with less is hardly better than the mean, so its order of the inputs may be chance


def findings(result: Summary) -> list[str]:
    """Return the paragraphs that sum up one output's analysis: which inputs matter, and how good the fit is."""
    if np.isnan(result.q2):
        return [f"{result.output} is constant over the {result.n_runs:,} runs, so no input can be ranked."]
    if not can_rank_inputs(result):
        return [_fit_quality(result), "These runs do not show which inputs matter."]
    if result.dependent is not None:
        return [*dependent_findings(result.output, result.dependent), _fit_quality(result)]
    paragraphs = [
        _uncertain_inputs(result),
        _leading_inputs(result),
        leaders_along_curve(result) if isinstance(result, CurveAnalysis) else "",
        _interactions(result),
        _negligible_inputs(result),
        _fit_quality(result),
    ]
    return [paragraph for paragraph in paragraphs if paragraph]


def can_rank_inputs(result: Summary) -> bool:
    """Return whether the fit found enough for an order of the inputs to mean anything."""
    return bool(result.q2 >= _LEAST_Q2_TO_RANK and result.indices["ST"].sum() > 0)


def _uncertain_inputs(result: Summary) -> str:
    """Warn of the inputs whose ST has a wide interval, and give the widest as an example."""
    table = result.indices.assign(width=result.indices["ST_high"] - result.indices["ST_low"])
    table = table[table["width"] > WIDE_INTERVAL].sort_values("width", ascending=False, kind="stable")
    if table.empty:
        return ""
    low, high = table[["ST_low", "ST_high"]].iloc[0]
    verb = "matters" if len(table) == 1 else "matter"
    return (
        f"These runs do not settle how much {join_with_and(list(table.index))} {verb}: {table.index[0]} could "
        f"cause anything from {low:.0%} to {high:.0%} of the variance. What follows is only the best guess."
    )


def _leading_inputs(result: Summary) -> str:
    """Say which input has the largest ST, with its shares, and which inputs follow it."""
    ranked = result.indices.sort_values("ST", ascending=False, kind="stable")
    top = ranked.iloc[0]
    text = f"{result.output} depends most on {top.name}, which causes {percent(top['S1'])} of its variance alone"
    if percent(top["S1"]) != percent(top["ST"]):
        text += f" and {percent(top['ST'])} with its interactions"
    return f"{text}." + runners_up(ranked, "ST", ", with interactions included")


def _interactions(result: Summary) -> str:
    """Give the share of all interactions together, which is 1 less the sum of S1, and name the largest of them."""
    if len(result.indices) == 1:
        return ""
    share = 1 - result.indices["S1"].sum()
    highest_share = 1 - result.indices["S1_low"].sum()
    text = f"Interactions make up {percent(share)} of the variance"
    if highest_share - share > WIDE_INTERVAL:
        text += f" in the fit, though the runs allow up to {percent(highest_share)}"
    interactions = result.terms[result.terms["order"] > 1]  # the terms are sorted, with the largest first
    if share < NEGLIGIBLE or interactions.empty:
        return f"{text}."
    return f"{text}. The largest is {interactions.index[0]} ({percent(interactions['S'].iloc[0])})."


def _negligible_inputs(result: Summary) -> str:
    """Name the inputs whose ST is negligible even at the top of its interval."""
    names = list(result.indices.index[result.indices["ST_high"] < NEGLIGIBLE])
    if not names:
        return ""
    subject = f"{names[0]} affects" if len(names) == 1 else f"{join_with_and(names)} each affect"
    variance = "variance of the whole curve" if isinstance(result, CurveAnalysis) else "variance"
    return f"Over the ranges studied, {subject} less than {NEGLIGIBLE:.0%} of the {variance}."


def _fit_quality(result: Summary) -> str:
    """Say how well the metamodel predicts runs that were left out of its fit."""
    if result.outcome is not None:  # the output passes or fails
        text = f"The metamodel gives the chance of {result.outcome}. {outcome_score(result)}. Q2 is {result.q2:.4f}."
        return text + other_scores(result)
    ceiling = result.q2_ceiling
    if ceiling is None or ceiling < LEAST_CEILING:
        verdict = _verdict(result.q2)
    else:
        verdict = f"{_verdict(result.q2 / ceiling)}, given their noise"
    text = (
        f"The metamodel predicts runs that were left out of its fit {verdict}: Q2 is {result.q2:.4f}, which leaves "
        f"{percent(result.unexplained)} of the variance unexplained.{other_scores(result)}"
    )
    if isinstance(result, CurveAnalysis):
        text += poorly_fitted_stretch(result)
    return text


def _verdict(q2: float) -> str:
    return next(words for least_q2, words in _VERDICTS if q2 >= least_q2)
