"""The doubt that comes from where the runs are not: the laws' tails, and the design's blind spots."""

from collections.abc import Sequence

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import warn
from rkhsmetamod.core.blind_spots import find_blind_spots
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.sensitivity.shares import VarianceShares

from .blind_spots import hidden_draws, is_due_to, unseen_warning
from .intervals import SampledErrors, UncertaintySource
from .tails import tail_draws

_WORTH_A_WARNING = 0.05  # of the variance, by which blind spots widen an interval
_GUESSED = 3  # what blind spots hide rests on a prior alone, so its tails are taken this many times further out


def design_uncertainty(
    function: FittedFunction, study: Dataset, variance: float, grids: Sequence[Floats], level: float
) -> list[UncertaintySource]:
    """`variance` is the output's over the runs. It warns of the blind spots that matter."""
    tails = tail_draws(function, study, grids)
    doubts: list[UncertaintySource] = [SampledErrors(function.terms, tails, level)] if tails else []
    spots, confusions = find_blind_spots(study.laws, study.positions, study.frame)
    if not spots:
        return doubts
    hidden = SampledErrors(function.terms, hidden_draws(spots, function, variance, grids), 1 - (1 - level) / _GUESSED)
    # Inputs that depend on each other have their own warning.
    confusions = [terms for terms in confusions if not any(is_due_to(tie, terms) for tie in study.ties)]
    totals = VarianceShares(len(study.laws), function.terms).total()[0]
    if confusions and hidden.margins(VarianceShares.total, totals).max() > _WORTH_A_WARNING:
        warn(unseen_warning(confusions, study.laws, study.positions))
    return [*doubts, hidden]
