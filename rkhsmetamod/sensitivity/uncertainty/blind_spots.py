"""What the design's blind spots may hide: functions that agree with the fit on every run, yet have other indices.

`core/blind_spots.py` finds the directions, among simple polynomials, that the runs cannot see. How much of the
simulator lies in them is a matter of prior belief alone. Real simulators are sparse: a few terms hold nearly all of
the variance, but nobody knows which. So many sparse priors are drawn. Each one hands the effects that the runs confuse
(aliases) to the terms that it favours, and adds effects that the runs cannot see at all.
"""

from collections.abc import Sequence

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._seeds import random_stream
from rkhsmetamod.core.blind_spots import BlindSpots
from rkhsmetamod.core.function import FittedFunction, UnlistedTerms
from rkhsmetamod.core.posterior import TermErrors

_POINTS = 4096  # at which the fit is projected on the polynomials
_PRIORS = 400  # sets of prior variances that are drawn. More would steady the intervals, at a cost in proportion
_MANY_DIRECTIONS = 100  # each prior costs a QR factorisation, so with this many blind directions a quarter are drawn
_PER_PRIOR = 5  # samples, since an interval's ends need more of them than there are priors
# The standard deviations of the logarithm of a prior variance: between terms, and between one term's polynomials.
# The first is wide, so that a draw puts most of what is hidden in a few terms, which gives those terms wide intervals.
_TERM_SPREAD = 4.0
_FEATURE_SPREAD = 1.0
# The prior on how much is hidden is log-linear between these quantiles. It allows from almost nothing to several times
# the seen variance, since the runs say nothing about it.
_HIDDEN_QUANTILES = [0, 0.25, 1]
_HIDDEN_RATIOS = (1e-3, 0.1, 8.0)  # the unseen variance over the seen, at those quantiles of its prior


def errors_in_blind_spots(
    spots: BlindSpots, function: FittedFunction, variance: float, grids: Sequence[Floats], seed: int = 0
) -> TermErrors:
    """Return sampled errors that vanish on every run. `variance` is the output's over the runs."""
    positions = spots.frame.outer(spots.axes.sample(_POINTS)[0])
    fitted = (function.predict(positions) - function.terms.intercept) @ spots.values(positions) / _POINTS
    feature_groups = spots.frame.outer_groups(spots.features.groups)
    groups = [group for group in dict.fromkeys(feature_groups) if group]
    membership = np.array([[own == group for group in groups] for own in feature_groups], dtype=float)
    changes = _sampled_changes(spots, fitted, membership, variance, seed)

    # Each term's change is split into its parts along and across the fitted term.
    fitted_variances = dict(zip(function.terms.groups, function.terms.variances, strict=True))
    variances = np.maximum([fitted_variances.get(group, 0.0) for group in groups], fitted**2 @ membership)
    along = changes * fitted @ membership / np.sqrt(variances + 1e-300)
    across = np.maximum(changes**2 @ membership - along**2, 0)

    thinned = changes[:: _PER_PRIOR + 1]  # the effects' grids cost memory; this stride visits every stratum
    effects = []
    for a, grid in enumerate(grids):
        positions = np.zeros((len(grid), len(grids)))
        positions[:, a] = grid
        is_main = [group == (a,) for group in feature_groups]
        effects.append(thinned[:, is_main] @ spots.values(positions)[:, is_main].T)
    return TermErrors(groups, along, across, UnlistedTerms.none(len(grids)), effects)


def _sampled_changes(spots: BlindSpots, fitted: Floats, membership: Floats, variance: float, seed: int) -> Floats:
    """Return changes in the polynomials' coefficients, with a row for each sample and a column for each polynomial.

    `fitted` has the fit's own coefficients. `membership` has a row for each polynomial, with a 1 for its term.
    """
    rng = random_stream(seed)
    n_features, n_terms = membership.shape
    n_priors = _PRIORS if spots.directions.shape[1] < _MANY_DIRECTIONS else _PRIORS // 4
    changes = []
    for _ in range(n_priors):
        by_term = _TERM_SPREAD * membership @ rng.standard_normal(n_terms)
        priors = spots.priors * np.exp(by_term + _FEATURE_SPREAD * rng.standard_normal(n_features))
        root = spots.root(priors)
        # These are drawn among the polynomials and then projected, as the blind directions' basis depends on rounding.
        hidden = rng.standard_normal((_PER_PRIOR, n_features)) / np.sqrt(priors) @ root @ root.T
        quantiles = (np.arange(_PER_PRIOR) + rng.rand(_PER_PRIOR)) / _PER_PRIOR  # one from each stratum
        wanted = variance * np.exp(np.interp(quantiles, _HIDDEN_QUANTILES, np.log(_HIDDEN_RATIOS)))
        hidden *= np.sqrt(wanted / np.sum(hidden**2 @ membership, axis=1))[:, None]
        unsupported = root @ (fitted / priors @ root)  # the part of the fit that this prior would have put elsewhere
        changes.append(np.sqrt(spots.severity) * (hidden - unsupported))
    return np.vstack(changes)
