"""What an analysis shows, in a few plain sentences."""

import numpy as np

from rkhsmetamod.analysis.curve_result import CurveAnalysis
from rkhsmetamod.analysis.result import outcome_score
from rkhsmetamod.analysis.summary import Summary

from .curves import along_the_curve, weak_stretch
from .dependent import dependent_findings
from .phrases import NEGLIGIBLE, OPEN, listed, percent, runners_up

_VERDICTS = ((0.99, "very well"), (0.9, "well"), (0.8, "fairly well"), (-np.inf, "poorly"))


def findings(result: Summary) -> list[str]:
    if np.isnan(result.q2):
        return [f"{result.output} is constant over the {result.n_runs:,} runs, so no input can be ranked."]
    if not is_ranked(result):
        return [_quality(result), "These runs do not show which inputs matter."]
    if result.dependent is not None:
        return [*dependent_findings(result.output, result.dependent), _quality(result)]
    sentences = (sentence(result) for sentence in (_unsettled, _leaders, _along, _interactions, _negligible, _quality))
    return list(filter(None, sentences))


def is_ranked(result: Summary) -> bool:
    """Whether the fit found enough for an order of the inputs to mean anything."""
    return bool(result.q2 >= 0.1 and result.indices["ST"].sum() > 0)


def _unsettled(result: Summary) -> str:
    table = result.indices.assign(width=result.indices["ST_high"] - result.indices["ST_low"])
    table = table[table["width"] > OPEN].sort_values("width", ascending=False, kind="stable")
    if table.empty:
        return ""
    name, (low, high) = table.index[0], table[["ST_low", "ST_high"]].iloc[0]
    return (
        f"These runs do not settle how much {listed(list(table.index))} matter{'s' * (len(table) == 1)}: {name} could "
        f"cause anything from {low:.0%} to {high:.0%} of the variance. What follows is only the best guess."
    )


def _leaders(result: Summary) -> str:
    ranked = result.indices.sort_values("ST", ascending=False, kind="stable")
    top = ranked.iloc[0]
    text = f"{result.output} depends most on {top.name}, which causes {percent(top['S1'])} of its variance alone"
    text += f" and {percent(top['ST'])} with its interactions." if percent(top["S1"]) != percent(top["ST"]) else "."
    return text + runners_up(ranked, "ST", ", with interactions included")


def _along(result: Summary) -> str:
    return along_the_curve(result) if isinstance(result, CurveAnalysis) else ""


def _interactions(result: Summary) -> str:
    terms, share = result.terms[result.terms["order"] > 1], 1 - result.indices["S1"].sum()
    if len(result.indices) == 1:
        return ""
    text, most = f"Interactions make up {percent(share)} of the variance", 1 - result.indices["S1_low"].sum()
    text += f" in the fit, though the runs allow up to {percent(most)}." if most - share > OPEN else "."
    if share < NEGLIGIBLE or terms.empty:
        return text
    return f"{text} The largest is {terms.index[0]} ({percent(terms['S'].iloc[0])})."


def _negligible(result: Summary) -> str:
    names = list(result.indices.index[result.indices["ST_high"] < NEGLIGIBLE])
    if not names:
        return ""
    subject = f"{names[0]} affects" if len(names) == 1 else f"{listed(names)} each affect"
    whole = " of the whole curve" * isinstance(result, CurveAnalysis)
    return f"Over the ranges studied, {subject} less than {NEGLIGIBLE:.0%} of the variance{whole}."


def _quality(result: Summary) -> str:
    if result.outcome is not None:
        return f"The metamodel gives the chance of {result.outcome}. {outcome_score(result)}. Q2 is {result.q2:.4f}."
    verdict = next(words for least, words in _VERDICTS if result.q2 >= least)
    return (
        f"The metamodel predicts runs that were left out of its fit {verdict}: Q2 is {result.q2:.4f}, which leaves "
        f"{percent(result.unexplained)} of the variance unexplained."
    ) + (weak_stretch(result) if isinstance(result, CurveAnalysis) else "")
