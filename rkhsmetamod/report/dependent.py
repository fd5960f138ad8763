"""What the table of dependent inputs shows, in a few plain sentences."""

import pandas as pd

from rkhsmetamod.sensitivity.dependent.wording import by_shapley

from .phrases import NEGLIGIBLE, NOTABLE, OPEN, listed, percent, runners_up


def dependent_findings(output: str, table: pd.DataFrame) -> list[str]:
    ranked = by_shapley(table)
    return list(filter(None, [_leaders(output, ranked), _stand_ins(ranked), _negligible(ranked)]))


def _leaders(output: str, ranked: pd.DataFrame) -> str:
    top = ranked.iloc[0]
    text = f"With the inputs moving together as they do, {top.name} has the largest share of the variance of {output}"
    text += f": {percent(top['shapley'])}."
    if top["shapley_high"] - top["shapley_low"] > OPEN:
        text += f" That is only the best guess: it could be {top['shapley_low']:.0%} to {top['shapley_high']:.0%}."
    return text + runners_up(ranked, "shapley")


def _stand_ins(ranked: pd.DataFrame) -> str:
    names = list(ranked.index[(ranked["full_low"] > NOTABLE) & (ranked["unique"] < NEGLIGIBLE)])
    if not names:
        return ""
    return (
        f"{listed(names)} {'each ' * (len(names) > 1)}explain{'s' * (len(names) == 1)} part of the variance, but "
        "next to nothing that the other inputs do not. Such a share is a link, and need not be a cause."
    )


def _negligible(ranked: pd.DataFrame) -> str:
    names = list(ranked.index[ranked[["shapley_high", "full_high", "unique_high"]].max(axis=1) < NEGLIGIBLE])
    if not names:
        return ""
    subject = f"{names[0]} accounts" if len(names) == 1 else f"{listed(names)} each account"
    return f"{subject} for less than {NEGLIGIBLE:.0%} of the variance, alone or with others."
