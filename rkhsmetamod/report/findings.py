"""What an analysis shows, in a few plain sentences."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from rkhsmetamod.sensitivity.result import Analysis

NEGLIGIBLE = 0.01
_VERDICTS = ((0.99, "very well"), (0.9, "well"), (0.8, "fairly well"), (-np.inf, "poorly"))


def findings(result: "Analysis") -> list[str]:
    if np.isnan(result.q2):
        return [f"{result.output} is constant over the {result.n_runs:,} runs, so no input can be ranked."]
    if not is_ranked(result):
        return [_quality(result), "These runs do not show which inputs matter."]
    return [sentence(result) for sentence in (_leaders, _interactions, _negligible, _quality) if sentence(result)]


def is_ranked(result: "Analysis") -> bool:
    """Whether the fit found enough for an order of the inputs to mean anything."""
    return bool(result.q2 >= 0.1 and result.indices["ST"].sum() > 0)


def percent(share: float) -> str:
    """Rounding never makes a share look like all or nothing."""
    return (
        "under 0.1%"
        if share < 0.001
        else "over 99.9%"
        if share > 0.999
        else f"{share:.{int(not 0.02 < share < 0.98)}%}"
    )


def _leaders(result: "Analysis") -> str:
    ranked = result.indices.sort_values("ST", ascending=False, kind="stable")
    top, others = ranked.iloc[0], ranked.iloc[1:4].query(f"ST >= {5 * NEGLIGIBLE}")
    text = f"{result.output} depends most on {top.name}, which causes {percent(top['S1'])} of its variance alone"
    text += f" and {percent(top['ST'])} with its interactions." if percent(top["S1"]) != percent(top["ST"]) else "."
    if len(others):
        shares = _listed([f"{name} ({percent(share)})" for name, share in others["ST"].items()])
        text += f" Next {'come' if len(others) > 1 else 'comes'} {shares}, with interactions included."
        if others["ST_high"].iloc[0] > top["ST_low"]:
            text += " The intervals of the first two overlap, so their order is uncertain."
    return text


def _interactions(result: "Analysis") -> str:
    terms, share = result.terms[result.terms["order"] > 1], 1 - result.indices["S1"].sum()
    if len(result.indices) == 1:
        return ""
    if share < NEGLIGIBLE or terms.empty:
        return f"Interactions make up {percent(share)} of the variance."
    largest = f"{terms.index[0]} ({percent(terms['S'].iloc[0])})"
    return f"Interactions make up {percent(share)} of the variance. The largest is {largest}."


def _negligible(result: "Analysis") -> str:
    names = list(result.indices.index[result.indices["ST_high"] < NEGLIGIBLE])
    if not names:
        return ""
    subject = f"{names[0]} affects" if len(names) == 1 else f"{_listed(names)} each affect"
    return f"Over the ranges studied, {subject} less than {NEGLIGIBLE:.0%} of the variance."


def _quality(result: "Analysis") -> str:
    verdict = next(words for least, words in _VERDICTS if result.q2 >= least)
    return (
        f"The metamodel predicts runs that it has not seen {verdict}: Q2 is {result.q2:.4f}, which leaves "
        f"{percent(result.unexplained)} of the variance unexplained."
    )


def _listed(items: Sequence[str], most: int = 8) -> str:
    items = [*items[:most], f"{len(items) - most} more"] if len(items) > most + 1 else items
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
