"""Averages a curve's chosen members by stacking, and measures the result in cross-validation.

Stacking gives each variant of each member the weight that makes the blend's cross-validated squared error least. The
blend that predicts a fold is weighted by the other folds' errors, so that the fold does not flatter its own Q2.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.folds import Split
from rkhsmetamod.core.run_bounds import RunBounds
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.models.blend.extrapolation import tail_errors
from rkhsmetamod.models.blend.stacking import stack

from .candidate import N_VARIANTS, Variants
from .cross_validation import CurveValidation, choose_and_refit
from .error_bars import fit_error_bars, noise_variances
from .function import CurveFunction
from .runs import CurveRuns

_WHOLE_WEIGHT = 0.999  # a member with more stands alone, up to rounding, and is described without a percentage


@dataclass(frozen=True)
class ValidatedCurveFit:
    """A curve's fitted function, together with what cross-validation found out about it."""

    function: CurveFunction
    refits: list[CurveFunction]  # the fits that each lack one fold
    predicted: Floats  # a row for each run: its curve, as predicted by the refit that never saw it
    noise_std: Floats  # the standard deviation of a run's noise at each point
    description: str


def fit_blend(
    runs: CurveRuns, folds: Sequence[Split], n_jobs: int | None, advance: Callable[[float], None]
) -> ValidatedCurveFit:
    """Fit and cross-validate the blend. The result has the units of `runs`, and reads the inputs in their order."""
    fits = choose_and_refit(runs, folds, n_jobs, advance)
    errors = _errors_of_each_variant(runs, folds, fits)

    columns = runs.quadrature[0]
    refits = []
    predicted = np.empty_like(runs.values)
    variances = np.empty((len(runs.values), len(columns)))
    for (train, test), members in zip(folds, fits.refits, strict=True):
        refit = _blend(runs, members, stack(np.concatenate(errors[train])))
        predicted[test] = refit.predict(runs.positions[test])
        variances[test] = refit.std(runs.positions[test], columns) ** 2
        refits.append(refit)

    best = fits.candidates[0]
    noises = noise_variances(runs, best)
    bars = fit_error_bars(runs, predicted, variances, noises, len(best.score_models))
    weights = stack(np.concatenate([*errors, _errors_in_tails(runs, fits)]))
    function = replace(_blend(runs, fits.whole, weights), bars=bars, run_bounds=_run_bounds(runs))
    return ValidatedCurveFit(function, refits, predicted, np.sqrt(noises), _description(fits, weights))


def _run_bounds(runs: CurveRuns) -> RunBounds | None:
    """Return the runs' box along the inputs with tails. Along any other input, the runs do not thin out."""
    has_tails = runs.axes.has_tails
    if not has_tails.any():
        return None
    box = RunBounds.of(runs.positions)
    return replace(box, lows=np.where(has_tails, box.lows, -np.inf), highs=np.where(has_tails, box.highs, np.inf))


def _errors_of_each_variant(runs: CurveRuns, folds: Sequence[Split], fits: CurveValidation) -> Floats:
    """Return cross-validated errors by run, quadrature point and variant, times the roots of the points' weights."""
    columns, weights = runs.quadrature
    n_variants = len(fits.whole) * N_VARIANTS
    errors = np.empty((len(runs.values), len(columns), n_variants))
    for (_, test), members in zip(folds, fits.refits, strict=True):
        for i, only_this_variant in enumerate(np.eye(n_variants)):
            curves = _blend(runs, members, only_this_variant).predict(runs.positions[test], columns)
            errors[test, :, i] = (curves - runs.values[np.ix_(test, columns)]) * np.sqrt(weights)
    return errors


def _errors_in_tails(runs: CurveRuns, fits: CurveValidation) -> Floats:
    """Return how far each variant's fits disagree beyond the runs, as rows of errors with a column for each variant."""
    columns, weights = runs.quadrature

    def predictor(members: list[Variants], only_this_variant: Floats) -> Callable[[Floats], Floats]:
        """Return one variant of one fit, as a function whose squared values add up to the curve's mean square."""
        return lambda points: _blend(runs, members, only_this_variant).predict(points, columns) * np.sqrt(weights)

    variants = np.eye(len(fits.whole) * N_VARIANTS)
    refits = [[predictor(members, variant) for members in (fits.whole, *fits.refits)] for variant in variants]
    return tail_errors(runs.axes, runs.positions, refits)


def _blend(runs: CurveRuns, members: list[Variants], weights: Floats) -> CurveFunction:
    """Return the weighted mean of the members. `weights` has `N_VARIANTS` entries for each member in turn.

    One member's variants are averaged in its scores, so that its curves are formed only once.
    """
    by_member = weights.reshape(-1, N_VARIANTS)
    emulators = [member.mixed(row) for member, row in zip(members, by_member, strict=True) if row.any()]
    totals = by_member[by_member.any(axis=1)].sum(axis=1)
    n_inputs = runs.positions.shape[1]
    return CurveFunction(totals, emulators, CanonicalOrder(list(range(n_inputs)), n_inputs), 1.0, runs.limits)


def _description(fits: CurveValidation, weights: Floats) -> str:
    """Return the blend in words, such as "60% from 3 principal component(s) on a log scale; 40% from ..."."""
    totals = weights.reshape(-1, N_VARIANTS).sum(axis=1)
    phrases = []
    for total, member, candidate in zip(totals, fits.whole, fits.candidates, strict=True):
        if total:
            share = f"{total:.0%} from " if total < _WHOLE_WEIGHT else ""
            phrases.append(f"{share}{len(member.plain.functions)} principal component(s){candidate.description}")
    return "; ".join(phrases)
