"""The values at new points of terms that are given by coefficients on the training points, as CRAN's fits are.

A term is f(x) = sum_i theta_i k(x_i, x). Computed directly, it costs a kernel value for each pair of a training point
and a new one. With the kernel's features F, it is about F_new (F_train' theta), whose cost is linear in the points.
"""

from collections.abc import Sequence

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._ext.gram import apply_product
from rkhsmetamod._threads import threads
from rkhsmetamod.core.kernels.sample import Sample, probe_rows

# Up to this many pairs of a training point and a new one, the exact product is too cheap to be worth approximating.
_EXACT_ENTRIES = 250_000


def expansion_values(
    train: Sample, new: Sample, groups: Sequence[Group], thetas: Sequence[Floats], tolerance: float
) -> list[Floats]:
    """Return each group's term at the new points, for several models at once.

    `thetas[i]` has the shape (models, train.n), and item i of the result the shape (new.n, models). A group goes
    through its features if that is cheaper, and agrees with the exact values at a few of the new points to a root mean
    square of `tolerance`.
    """
    values: dict[int, Floats] = {}
    if train.n * new.n > _EXACT_ENTRIES:
        inputs = {a for group in groups for a in group}
        probes = {a: _probe_kernel(train, new, a) for a in inputs}
        for i, (group, theta) in enumerate(zip(groups, thetas, strict=True)):
            exact_at_probes = apply_product([probes[a] for a in group], theta, threads())
            approximation = _through_features(train, new, group, theta, exact_at_probes, tolerance)
            if approximation is not None:
                values[i] = approximation
    remaining = [i for i in range(len(groups)) if i not in values]
    exact_values = train.exact_products([groups[i] for i in remaining], [thetas[i] for i in remaining], new)
    values.update(zip(remaining, exact_values, strict=True))
    return [values[i] for i in range(len(groups))]


def _probe_kernel(train: Sample, new: Sample, column: int) -> Floats:
    """Return one input's exact kernel matrix between the probe rows of `new` and all the training points."""
    probe_points = new.columns[column].points[probe_rows(new.n)]
    return train.columns[column].kernel.matrix(probe_points, train.columns[column].points)


def _through_features(
    train: Sample, new: Sample, group: Group, thetas: Floats, exact_at_probes: Floats, tolerance: float
) -> Floats | None:
    """Return one group's values, of shape (new.n, models), from a truncation that is accurate at the probe rows.

    Return None if that takes so many features that the exact product is the better way.
    """
    truncations = train.truncations(group)
    n_models = len(thetas)
    exact_cost = train.n * new.n * (len(group) + n_models)
    cost_per_feature = (train.n + new.n) * n_models
    max_size = exact_cost / cost_per_feature / 2  # at most half the exact cost, since a try may fail
    # Were the coefficients noise, the error would be their norm times that of the eigenvalues left out.
    allowed_tail = tolerance / np.linalg.norm(thetas, axis=1).max()
    truncation = truncations.first_within("tail_norm", allowed_tail, 0, max_size)
    while truncation.size <= max_size:
        train_features = train.products(group, truncation.pattern)
        new_features = new.products(group, truncation.pattern)
        values = np.column_stack(
            [new_features.combine(train_features.project(theta, threads()), threads()) for theta in thetas]
        )
        error = np.sqrt(np.mean((values[probe_rows(new.n)] - exact_at_probes) ** 2, axis=0)).max()
        if error <= tolerance:
            return values
        if truncation.is_last:
            break
        # The error is about proportional to the tail, and the next try aims at half the tolerance.
        allowed_tail = truncation.tail_norm * tolerance / error / 2
        truncation = truncations.first_within("tail_norm", allowed_tail, truncation.level + 1, max_size)
    return None
