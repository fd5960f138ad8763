"""Values at new points of terms that are given by their coefficients on the training points."""

from collections.abc import Sequence

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._ext.gram import apply_product
from rkhsmetamod._threads import threads
from rkhsmetamod.core.kernels.sample import Sample, probe_rows

_EXACT_ENTRIES = 250_000  # smaller kernel matrices are not worth approximating


def expansion_values(
    train: Sample, new: Sample, groups: Sequence[Group], thetas: Sequence[Floats], tolerance: float
) -> list[Floats]:
    """For each group, sum_i theta_i k_v(x_i, .) at the new points: a column for each row of its `thetas`.

    A group goes through its features where that is cheaper and agrees with exact values at a few of the new
    points, to a root mean square of `tolerance`.
    """
    values: dict[int, Floats] = {}
    if train.n * new.n > _EXACT_ENTRIES:
        rows, inputs = probe_rows(new.n), {a for group in groups for a in group}
        probes = {
            a: train.columns[a].kernel.matrix(new.columns[a].points[rows], train.columns[a].points) for a in inputs
        }
        for i, (group, theta) in enumerate(zip(groups, thetas, strict=True)):
            exact = apply_product([probes[a] for a in group], theta, threads())
            approximation = _through_features(train, new, group, theta, exact, tolerance)
            if approximation is not None:
                values[i] = approximation
    rest = [i for i in range(len(groups)) if i not in values]
    exact_values = train.exact_products([groups[i] for i in rest], [thetas[i] for i in rest], new)
    values.update(zip(rest, exact_values, strict=True))
    return [values[i] for i in range(len(groups))]


def _through_features(
    train: Sample, new: Sample, group: Group, thetas: Floats, probed: Floats, tolerance: float
) -> Floats | None:
    truncations, count = train.truncations(group), len(thetas)
    # With this many features, projecting and combining cost half of what the exact product does.
    max_size = train.n * new.n * (len(group) + count) / ((train.n + new.n) * count) / 2
    # Were the coefficients noise, the error would be their norm times that of the eigenvalues left out.
    allowed = tolerance / np.linalg.norm(thetas, axis=1).max()
    truncation = truncations.first_within("tail_norm", allowed, 0, max_size)
    while truncation.size <= max_size:
        old, fresh = train.products(group, truncation.pattern), new.products(group, truncation.pattern)
        values = np.column_stack([fresh.combine(old.project(t, threads()), threads()) for t in thetas])
        error = np.sqrt(np.mean((values[probe_rows(new.n)] - probed) ** 2, axis=0)).max()
        if error <= tolerance:
            return values
        if truncation.is_last:
            break
        allowed = truncation.tail_norm * tolerance / error / 2
        truncation = truncations.first_within("tail_norm", allowed, truncation.level + 1, max_size)
    return None
