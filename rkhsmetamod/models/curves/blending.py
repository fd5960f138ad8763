"""Weighs the chosen members by cross-validation, and sizes their error bars."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.folds import Split
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.models.blend.stacking import stack

from .cross_validation import run_trials
from .error_bars import calibrated, noise_variances
from .function import CurveFunction
from .member import KINDS, Curves, Variants


@dataclass(frozen=True)
class Validated:
    """`predicted` has each run's curve from the one of `refits` that never saw it."""

    function: CurveFunction
    refits: list[CurveFunction]
    predicted: Floats
    noise_std: Floats
    description: str


def fit_blend(runs: Curves, folds: Sequence[Split], n_jobs: int | None, advance: Callable[[float], None]) -> Validated:
    """In the units of `runs`, and for their inputs."""
    trials, (columns, weights) = run_trials(runs, folds, n_jobs, advance), runs.judged
    errors = np.empty((len(runs.values), len(columns), len(trials.whole) * KINDS))
    for (_, test), fits in zip(folds, trials.refits, strict=True):
        for i, alone in enumerate(np.eye(errors.shape[2])):
            curves = _blend(runs, fits, alone).predict(runs.positions[test], columns)
            errors[test, :, i] = (curves - runs.values[np.ix_(test, columns)]) * np.sqrt(weights)

    refits, predicted, variances = [], np.empty_like(runs.values), np.empty(errors.shape[:2])
    for (train, test), fits in zip(folds, trials.refits, strict=True):
        refits.append(refit := _blend(runs, fits, stack(np.concatenate(errors[train]))))
        predicted[test] = refit.predict(runs.positions[test])
        variances[test] = refit.std(runs.positions[test], columns) ** 2
    noises, shares = noise_variances(runs, trials.candidates[0]), stack(np.concatenate(errors))
    bars = calibrated(runs, predicted, variances, noises, len(trials.candidates[0].scores))
    function = replace(_blend(runs, trials.whole, shares), bars=bars)
    parts = zip(shares.reshape(-1, KINDS).sum(axis=1), trials.whole, trials.candidates, strict=True)
    description = "; ".join(
        f"{share:.0%} from " * bool(share < 0.999)
        + f"{len(fit.plain.functions)} principal component(s){candidate.description}"
        for share, fit, candidate in parts
        if share
    )
    return Validated(function, refits, predicted, np.sqrt(noises), description)


def _blend(runs: Curves, fits: list[Variants], shares: Floats) -> CurveFunction:
    """One member's kinds of function are averaged in its scores, so that its curves are formed only once."""
    rows, d = shares.reshape(-1, KINDS), runs.positions.shape[1]
    emulators = [fit.mixed(row) for fit, row in zip(fits, rows, strict=True) if row.any()]
    return CurveFunction(
        rows[rows.any(axis=1)].sum(axis=1), emulators, CanonicalOrder(list(range(d)), d), 1.0, runs.limits
    )
