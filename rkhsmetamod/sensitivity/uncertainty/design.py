"""The uncertainty that comes from where the runs are not: in the laws' tails, and in the design's blind spots."""

from collections.abc import Sequence

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import warn
from rkhsmetamod._seeds import random_stream
from rkhsmetamod.core.blind_spots import find_blind_spots
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.sensitivity.shares import VarianceShares

from .blind_spot_warning import blind_spot_warning, is_due_to
from .blind_spots import errors_in_blind_spots
from .intervals import SampledErrors, UncertaintySource
from .tails import errors_in_tails

_WORTH_A_WARNING = 0.05  # of the variance: blind spots that widen a total index's interval by more are reported
_RARER_MISSES = 3  # what blind spots hide rests on a prior alone, so their margins aim to miss this many times less


def design_uncertainty(
    function: FittedFunction, data: Dataset, variance: float, grids: Sequence[Floats], level: float
) -> list[UncertaintySource]:
    """Return the sources that apply, and warn of blind spots that matter. `variance` is the output's over the runs."""
    sources: list[UncertaintySource] = []
    tails = errors_in_tails(function, data, grids, random_stream(data.seed))
    if tails:
        sources.append(SampledErrors(function.terms, tails, level))
    spots, aliases = find_blind_spots(data.laws, data.positions, data.frame)
    if not spots:
        return sources
    errors = errors_in_blind_spots(spots, function, variance, grids, data.seed)
    hidden = SampledErrors(function.terms, errors, 1 - (1 - level) / _RARER_MISSES)
    # Inputs that depend on each other have a warning of their own.
    aliases = [terms for terms in aliases if not any(is_due_to(tie, terms) for tie in data.ties)]
    totals = VarianceShares(len(data.laws), function.terms).total()[0]
    if aliases and hidden.margins(VarianceShares.total, totals).max() > _WORTH_A_WARNING:
        warn(blind_spot_warning(aliases, data.laws, data.positions))
    return [*sources, hidden]
