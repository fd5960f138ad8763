"""The tables of effects under a joint law. Their intervals hold the doubt in the law, the model and the sampling."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.core.posterior import posterior_of
from rkhsmetamod.core.validated_fit import ValidatedFit
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.inputs.joint.law import JointLaw
from rkhsmetamod.inputs.plausible_laws import plausible_positions

from .effects import KINDS, Columns, Effects, joint_effects
from .wording import describe_law

_POINTS, _LAWS = 512, 24  # at which the function's errors are taken, and the other laws that an inferred one might be


def dependent_tables(
    study: Dataset,
    columns: Sequence[ValidatedFit],
    groups: dict[str, Group],
    level: float,
    unexplained: float,
    is_flat: bool = False,
) -> dict[str, Any]:
    """The fields of a result, for the sum of the `columns`' variances.

    The share `unexplained` of the variance may be anyone's. `is_flat` says that there is no variance to share.
    Of `study`, only the inputs are read.
    """
    if (law := study.joint_law) is None:
        return {}
    scale = 1 / (max(np.ptp(fitted.predicted) for fitted in columns) or 1)  # so that no square overflows

    def function(positions: Floats) -> Floats:
        return np.column_stack([fitted.function.predict(positions) for fitted in columns]) * scale

    table = np.full((3, len(KINDS), len(study.laws) + len(groups)), np.nan)
    if not is_flat:
        effects = joint_effects(law, function, list(groups.values()))
        points, slopes = effects.points[:_POINTS], effects.slopes[:_POINTS]
        doubt, missed = _doubt_of_margins(law, study, function, points, slopes), 0.0
        for c, fitted in enumerate(columns):
            root = scale * _error_root(fitted, points)
            doubt += np.sum(np.tensordot(root, slopes[:, c] / len(points), 1) ** 2, axis=0)
            missed += root.var(axis=1).sum()
        unexplained = max(unexplained, missed / (missed + effects.variance) if effects.variance else 1)
        table = _with_intervals(effects, doubt, unexplained, law.size, level)
        table[..., [a for a in range(len(study.laws)) if a not in law.order]] = 0
    names = [kind + end for kind in KINDS for end in ("", "_low", "_high")]
    inputs, sets = np.split(table.transpose(2, 1, 0).reshape(-1, len(names)), [len(study.laws)])
    return {
        "dependent": pd.DataFrame(inputs, pd.Index([law.name for law in study.laws], name="input"), names),
        "dependent_groups": pd.DataFrame(sets, pd.Index(list(groups), name="group"), names) if groups else None,
        "_joint_law": describe_law(law, study.laws),
    }


def _error_root(fitted: ValidatedFit, points: Floats) -> Floats:
    """R, such that R'R is the covariance of the function's errors: its posterior's, or else the jackknife's."""
    if fitted.function.has_posterior:
        sizes, vectors = np.linalg.eigh(posterior_of(fitted.function).covariance(points))
        return np.asarray(fitted.widening * (vectors * np.sqrt(sizes.clip(0))).T)
    values = np.array([refit.predict(points) for refit in fitted.refits])
    return np.asarray((values - values.mean(axis=0)) * np.sqrt(1 - 1 / len(values)))


def _doubt_of_margins(law: JointLaw, study: Dataset, function: Columns, points: Floats, slopes: Floats) -> Floats:
    """A joint law that owes nothing to the runs may still use input laws that were inferred from them.

    Another such law acts as a change of the function.
    """
    rng, moved = np.random.RandomState(0), np.tile(points, (_LAWS, 1, 1))
    for a in (a for a in law.order if law.size > len(study.y) and law.measures[a] is study.laws[a].measure):
        others = plausible_positions(study.laws[a], study.positions[:, a], points[:, a], _LAWS, rng)
        moved[..., a] = points[:, a] if others is None else others
    if (moved == points).all():
        return np.zeros(slopes.shape[2:])
    changes = function(np.concatenate(moved)).reshape(_LAWS, len(points), -1) - function(points)
    return np.asarray(np.mean(np.tensordot(changes, slopes / len(points), 2) ** 2, axis=0))


def _with_intervals(effects: Effects, doubt: Floats, unexplained: float, size: float, level: float) -> Floats:
    """The estimates, and their lower and upper bounds."""
    estimates = effects.estimates.clip(0, 1)
    quantile = stats.t.ppf((1 + level) / 2, min(size, 60))
    margins = quantile * np.sqrt(doubt + effects.sampling + effects.influence / size)
    # A share's error grows with its distance from 0 and 1, so the interval leans away from them.
    lean = np.clip(margins * (1 - 2 * estimates) / (4 * estimates * (1 - estimates) + 1e-12), -0.5, 0.5)
    # An input without effect may still be correlated with the output by too little for the rows to show.
    unseen = quantile**2 / size * np.array([[0.5], [1], [0]])
    bounds = estimates - (1 - lean) * margins, estimates + np.maximum((1 + lean) * margins, unseen)
    low, high = (1 - unexplained) * np.clip(bounds, 0, 1)
    return np.array([estimates, low, np.clip(high + unexplained, estimates, 1)])
