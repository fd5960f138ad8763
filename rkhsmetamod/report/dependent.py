"""Word the report's findings for inputs that move together, where Sobol indices would mislead.

The table of such inputs has three shares of the variance for each, with the ends of their intervals in the columns
`*_low` and `*_high`. `shapley` is the input's Shapley effect: its fair share. `full` is what it explains when it alone
is known, and `unique` is what no other input can explain.
"""

import pandas as pd

from rkhsmetamod.sensitivity.dependent.wording import by_shapley

from .phrases import NEGLIGIBLE, NOTABLE, WIDE_INTERVAL, join_with_and, percent, runners_up


def dependent_findings(output: str, table: pd.DataFrame) -> list[str]:
    """Return up to three short paragraphs on the table of dependent inputs, for the output of that name."""
    ranked = by_shapley(table)
    paragraphs = [_leading_inputs(output, ranked), _proxy_inputs(ranked), _negligible_inputs(ranked)]
    return [paragraph for paragraph in paragraphs if paragraph]


def _leading_inputs(output: str, ranked: pd.DataFrame) -> str:
    """Say which input has the largest Shapley effect, whether that is uncertain, and which inputs follow it."""
    top = ranked.iloc[0]
    text = f"With the inputs moving together as they do, {top.name} has the largest share of the variance of {output}"
    text += f": {percent(top['shapley'])}."
    if top["shapley_high"] - top["shapley_low"] > WIDE_INTERVAL:
        text += f" That is only the best guess: it could be {top['shapley_low']:.0%} to {top['shapley_high']:.0%}."
    return text + runners_up(ranked, "shapley")


def _proxy_inputs(ranked: pd.DataFrame) -> str:
    """Name the inputs that explain variance only by moving with other inputs. Return "" if there are none."""
    names = list(ranked.index[(ranked["full_low"] > NOTABLE) & (ranked["unique"] < NEGLIGIBLE)])
    if not names:
        return ""
    subject = f"{names[0]} explains" if len(names) == 1 else f"{join_with_and(names)} each explain"
    return (
        f"{subject} part of the variance, but next to nothing that the other inputs do not. "
        "Such a share is a link, and need not be a cause."
    )


def _negligible_inputs(ranked: pd.DataFrame) -> str:
    """Name the inputs whose three shares are all negligible, even at the top of their intervals; or return ""."""
    names = list(ranked.index[ranked[["shapley_high", "full_high", "unique_high"]].max(axis=1) < NEGLIGIBLE])
    if not names:
        return ""
    subject = f"{names[0]} accounts" if len(names) == 1 else f"{join_with_and(names)} each account"
    return f"{subject} for less than {NEGLIGIBLE:.0%} of the variance, alone or with others."
