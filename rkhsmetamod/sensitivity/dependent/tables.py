"""The tables of Shapley, full and unique effects under a joint law, with their confidence intervals.

An interval adds up the variances from four sources: the metamodel's error, the inferred laws of single inputs, the
joint law if it was learnt from rows, and the Monte Carlo sample. The first two are carried through to the effects to
first order (the delta method). The interval is then stretched to allow for variance that the metamodel does not
explain.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.core.posterior import posterior_of
from rkhsmetamod.core.validated_fit import ValidatedFit
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.inputs.joint.copula import GaussianCopula
from rkhsmetamod.inputs.joint.law import JointLaw
from rkhsmetamod.inputs.plausible_laws import plausible_positions

from .effects import KINDS, Effects, joint_effects
from .game import Columns
from .wording import describe_law

# The metamodel's errors are taken at this many of the sampled points. Factorising their covariance has cubic cost.
_ERROR_POINTS = 512
# The alternatives that are drawn to each inferred law. More give a steadier variance, and each costs a prediction at
# all of those points.
_PLAUSIBLE_LAWS = 24
# Student's t gets at most this many degrees of freedom, since the variances are estimates even under a declared law.
_MAX_DEGREES_OF_FREEDOM = 60
# An interval is shifted away from 0 or 1 by at most this share of its half-width.
_MAX_LEAN = 0.5
# How much of a correlation that the rows cannot show would count in each of the `KINDS` of effect.
_HIDDEN_CORRELATION_SHARES = np.array([[0.5], [1], [0]])


def dependent_tables(
    study: Dataset,
    columns: Sequence[ValidatedFit],
    groups: dict[str, Group],
    level: float,
    unexplained: float,
    is_flat: bool = False,
) -> dict[str, Any]:
    """Return the fields of a result that describe dependent inputs, or no field if the study has no joint law.

    The effects are shares of the summed variances of the fits in `columns`: one fit for a single output, and several
    for a curve. `level` is the intervals' confidence level. The share `unexplained` of the variance may belong to any
    input. If `is_flat`, there is no variance to share, and the tables hold NaN. The outputs in `study` are not used.
    """
    law = study.joint_law
    if law is None:
        return {}
    n_inputs = len(study.laws)
    if is_flat:
        table = np.full((3, len(KINDS), n_inputs + len(groups)), np.nan)
    else:
        table = _effects_with_bounds(law, study, columns, list(groups.values()), level, unexplained)
    headings = [kind + suffix for kind in KINDS for suffix in ("", "_low", "_high")]
    rows = table.transpose(2, 1, 0).reshape(-1, len(headings))
    input_names = pd.Index([input_law.name for input_law in study.laws], name="input")
    group_names = pd.Index(list(groups), name="group")
    return {
        "dependent": pd.DataFrame(rows[:n_inputs], input_names, headings),
        "dependent_groups": pd.DataFrame(rows[n_inputs:], group_names, headings) if groups else None,
        "_joint_law": describe_law(law, study.laws),
    }


def _effects_with_bounds(
    law: JointLaw, study: Dataset, fits: Sequence[ValidatedFit], groups: list[Group], level: float, unexplained: float
) -> Floats:
    """Return the effects, their lower bounds and their upper bounds, with shape (3, kinds, inputs and groups)."""
    scale = 1 / (max(np.ptp(fit.predicted) for fit in fits) or 1)  # so that no square overflows

    def function(positions: Floats) -> Floats:
        return np.column_stack([fit.function.predict(positions) for fit in fits]) * scale

    effects = joint_effects(law, function, groups, _has_known_marginals(law, study))
    points = effects.points[:_ERROR_POINTS]
    slopes = effects.slopes[:_ERROR_POINTS]
    shares = effects.weights[:_ERROR_POINTS] / effects.weights[:_ERROR_POINTS].sum()
    propagated = _variance_from_inferred_laws(law, study, function, points, slopes)
    error_variance = 0.0  # the expected variance, over the points, of the metamodel's error
    for c, fit in enumerate(fits):
        root = scale * _error_root(fit, points)
        propagated += np.sum(np.tensordot(root, slopes[:, c] / len(points), 1) ** 2, axis=0)
        error_variance += np.sum((root - (root @ shares)[:, None]) ** 2 @ shares)
    error_share = error_variance / (error_variance + effects.variance) if effects.variance else 1

    table = _with_intervals(effects, propagated, max(unexplained, error_share), law.size, level)
    constant_inputs = [a for a in range(len(study.laws)) if a not in law.order]
    table[..., constant_inputs] = 0
    return table


def _has_known_marginals(law: JointLaw, study: Dataset) -> bool:
    """Return whether every input keeps a declared continuous law, and only Gaussian copulas join them."""
    measures = dict(enumerate(law.measures))
    for block in law.blocks:
        if not isinstance(block, GaussianCopula):
            return False
        measures.update(zip(block.inputs, block.measures, strict=True))
    laws = study.laws
    return all(
        laws[a].kind == "continuous" and not laws[a].inferred and measures[a] is laws[a].measure for a in law.order
    )


def _error_root(fitted: ValidatedFit, points: Floats) -> Floats:
    """Return R, with a column for each point, such that R'R is the covariance of the metamodel's errors there.

    That is the posterior covariance if the metamodel has one. Otherwise it is the jackknife's, from the refits that
    each left out a fold.
    """
    if fitted.function.has_posterior:
        eigenvalues, vectors = np.linalg.eigh(posterior_of(fitted.function).covariance(points))
        return np.asarray(fitted.widening * (vectors * np.sqrt(eigenvalues.clip(0))).T)
    values = np.array([refit.predict(points) for refit in fitted.refits])
    return np.asarray((values - values.mean(axis=0)) * np.sqrt(1 - 1 / len(values)))


def _variance_from_inferred_laws(
    law: JointLaw, study: Dataset, function: Columns, points: Floats, slopes: Floats
) -> Floats:
    """Return the variance of each effect that is due to input laws which were inferred from the runs.

    Moving the `points` to another plausible law changes the function's values there, and the `slopes` turn that into a
    change of the effects. This is needed only if the joint law is surer than the runs alone could make it. A law that
    was learnt from the runs has this uncertainty in its influence function already.
    """
    moved = np.tile(points, (_PLAUSIBLE_LAWS, 1, 1))
    if law.size > len(study.y):
        rng = np.random.RandomState(0)
        for a in law.order:
            if law.measures[a] is not study.laws[a].measure:  # this input follows a table of samples instead
                continue
            plausible = plausible_positions(study.laws[a], study.positions[:, a], points[:, a], _PLAUSIBLE_LAWS, rng)
            if plausible is not None:
                moved[..., a] = plausible
    if (moved == points).all():
        return np.zeros(slopes.shape[2:])
    changes = function(np.concatenate(moved)).reshape(_PLAUSIBLE_LAWS, len(points), -1) - function(points)
    return np.asarray(np.mean(np.tensordot(changes, slopes / len(points), 2) ** 2, axis=0))


def _with_intervals(effects: Effects, propagated: Floats, unexplained: float, n_rows: float, level: float) -> Floats:
    """Return the estimates, their lower bounds and their upper bounds, stacked on a first axis.

    `propagated` is the estimates' variance from the metamodel and the inferred input laws, and `n_rows` is the number
    of rows that the joint law is worth.
    """
    estimates = effects.estimates.clip(0, 1)
    quantile = stats.t.ppf((1 + level) / 2, min(n_rows, _MAX_DEGREES_OF_FREEDOM))
    margins = quantile * np.sqrt(propagated + effects.sampling + effects.influence / n_rows)
    # A share's error grows with its distance from 0 and 1, so the interval leans towards the middle.
    lean = np.clip(margins * (1 - 2 * estimates) / (4 * estimates * (1 - estimates) + 1e-12), -_MAX_LEAN, _MAX_LEAN)
    # An input without effect may still be correlated with the output, by up to about quantile / sqrt(n_rows).
    least_upper_margins = quantile**2 / n_rows * _HIDDEN_CORRELATION_SHARES
    low = estimates - (1 - lean) * margins
    high = estimates + np.maximum((1 + lean) * margins, least_upper_margins)
    # An input may have none of the unexplained variance, or all of it.
    low = (1 - unexplained) * np.clip(low, 0, 1)
    high = (1 - unexplained) * np.clip(high, 0, 1) + unexplained
    return np.array([estimates, low, np.clip(high, estimates, 1)])
