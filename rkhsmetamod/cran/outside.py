"""The CRAN package's kernels at points outside the unit cube.

Such points arise when test data are rescaled by the range of the training data. R evaluates the same formulas there as
inside. Beyond [0, 1], its formula for m(u) is no longer the integral of the "brownian" or the "matern" kernel, and the
fast solver's features do not follow it. So these points take a plain route, by full matrices, which gives R's numbers.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._memory import require_memory
from rkhsmetamod._threads import interruptible

from .space import centred_kernel

# Each kernel k(u, v), before it is centred.
_FORMULAS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "linear": lambda u, v: 1 + u * v,
    "quad": lambda u, v: (1 + u * v) ** 2,
    "brownian": lambda u, v: 1 + np.minimum(u, v),
    "matern": lambda u, v: (1 + 2 * np.abs(u - v)) * np.exp(-2 * np.abs(u - v)),
    "gaussian": lambda u, v: np.exp(-((u - v) ** 2)),
}
# The kernel values that a prediction holds at once, over all the inputs. They take 8 MB.
_ENTRIES_AT_ONCE = 1 << 20


def is_outside(points: Floats) -> np.ndarray:
    """Return a boolean mask of the rows that have a value outside [0, 1]."""
    return np.asarray(((points < 0) | (points > 1)).any(axis=1))


def _input_matrices(kernel: str, rows: Floats, columns: Floats, groups: Sequence[Group]) -> dict[int, Floats]:
    """Return, for each input of the groups, the centred kernel between the points `rows` and the points `columns`."""
    offsets = centred_kernel(kernel).closed_form_offsets
    matrices = {}
    for a in {a for group in groups for a in group}:
        u = rows[:, a, None]
        v = columns[:, a]
        matrices[a] = _FORMULAS[kernel](u, v) - offsets(u) * offsets(v)
    return matrices


def _group_matrix(matrices: dict[int, Floats], group: Group) -> Floats:
    return reduce(np.multiply, (matrices[a] for a in group))


def values_by_formula(
    kernel: str, design: Floats, new: Floats, groups: Sequence[Group], thetas: Sequence[Floats]
) -> list[Floats]:
    """Return each group's term at the points `new`, for several models that were trained on `design`.

    `thetas[i]` has the shape (models, training points), and item i of the result the shape (new points, models).
    A value is infinite or NaN if a point is so far out that the formulas overflow.
    """
    values = [np.empty((len(new), len(theta))) for theta in thetas]
    rows_at_once = max(1, _ENTRIES_AT_ONCE // design.size)
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(new), rows_at_once):
            rows = slice(start, start + rows_at_once)
            matrices = _input_matrices(kernel, new[rows], design, groups)
            for group, theta, term in zip(groups, thetas, values, strict=True):
                term[rows] = _group_matrix(matrices, group) @ theta.T
    return values


def spectra_by_formula(kernel: str, design: Floats, groups: Sequence[Group], tol: float) -> list[tuple[Floats, Floats]]:
    """Return the eigenvalues, ascending, and the eigenvectors of each group's Gram matrix, corrected as by `calc_Kv`.

    A negative eigenvalue, which the formulas can give outside [0, 1], counts as zero.
    """
    n, n_inputs = design.shape
    require_memory(
        8 * n * n * (n_inputs + 2 * len(groups)),  # the solver copies the eigenvectors
        f"X leaves [0, 1], so the full matrices of {len(groups):,} groups on {n:,} rows",
        "Rescale X with (x - low) / (high - low).",
    )
    matrices = _input_matrices(kernel, design, design, groups)
    spectra = []
    for group in groups:
        values, vectors = interruptible(partial(np.linalg.eigh, _group_matrix(matrices, group)))
        values = np.maximum(values, 0)
        if values[0] <= tol * values[-1]:
            values += tol * values[-1]
        spectra.append((values, vectors))
    return spectra
