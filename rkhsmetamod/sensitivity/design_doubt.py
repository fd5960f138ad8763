"""The doubt that comes from where the runs are not: the laws' tails, and the design's blind spots."""

from collections.abc import Sequence

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import warn
from rkhsmetamod.space.functions.blind_spots import find_blind_spots
from rkhsmetamod.space.functions.fitted import FittedFunction

from .intervals import Doubt, Drawn
from .shares import Shares
from .study import Study
from .tails import tail_draws
from .unseen import hidden_draws, is_due_to, unseen_warning

_WORTH_A_WARNING = 0.05  # of the variance, by which blind spots widen an interval
_GUESSED = 3  # what blind spots hide rests on a prior alone, so its tails are taken this many times further out


def design_doubts(
    function: FittedFunction, study: Study, variance: float, grids: Sequence[Floats], level: float
) -> list[Doubt]:
    """`variance` is the output's over the runs. It warns of the blind spots that matter."""
    tails = tail_draws(function, study, grids)
    doubts: list[Doubt] = [Drawn(function.terms, tails, level)] if tails else []
    spots, confusions = find_blind_spots(study.laws, study.positions, study.frame)
    if not spots:
        return doubts
    hidden = Drawn(function.terms, hidden_draws(spots, function, variance, grids), 1 - (1 - level) / _GUESSED)
    # Inputs that depend on each other have their own warning.
    confusions = [terms for terms in confusions if not any(is_due_to(tie, terms) for tie in study.ties)]
    totals = Shares(len(study.laws), function.terms).total()[0]
    if confusions and hidden.margins(Shares.total, totals).max() > _WORTH_A_WARNING:
        warn(unseen_warning(confusions, study.laws, study.positions))
    return [*doubts, hidden]
