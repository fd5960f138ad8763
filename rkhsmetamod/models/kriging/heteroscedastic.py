"""Noise whose variance changes from run to run, learnt from what a process with constant noise leaves."""

import numpy as np

from rkhsmetamod._arrays import Floats

_SURE = 8.0  # log likelihood, beyond the price of the choice: errors with long tails would pass a lower bar by chance
_MOST_FEATURES = 4
_NEWTON_STEPS = 25
_WIDEST = 7.0  # in the logarithm, each way from the typical variance


def varying_noise(squares: Floats, seen: np.ndarray, features: Floats) -> Floats | None:
    """Each run's variance, or None if one serves for all. `squares` estimates it at the runs that are `seen`.

    Its logarithm is linear in a few of the `features`' rows, which are chosen one at a time.
    """
    unit, spreads = squares.mean(), features[:, seen].std(axis=1)
    if not unit > 0:
        return None
    features = (features - features[:, seen].mean(axis=1)[:, None])[spreads > 1e-9] / spreads[spreads > 1e-9, None]
    squares, columns = squares / unit, np.ones((1, len(seen)))
    logs, score = _gamma_regression(columns, squares, seen)
    while len(columns) <= min(_MOST_FEATURES, len(features)):
        pulls = np.abs(features[:, seen] @ (squares * np.exp(-logs[seen]) - 1))
        more = np.vstack([columns, features[np.argmax(pulls)]])
        trial, trial_score = _gamma_regression(more, squares, seen)
        if trial_score - score < np.log(len(features)) + (_SURE if len(columns) == 1 else _SURE / 2):
            break
        columns, logs, score = more, trial, trial_score
    return unit * np.exp(logs) if len(columns) > 1 else None


def _gamma_regression(columns: Floats, squares: Floats, seen: np.ndarray) -> tuple[Floats, float]:
    """The log variances of normal errors with these squares, by Fisher's scoring; and their log likelihood."""
    solver, coefficients = np.linalg.pinv(columns[:, seen]), np.zeros(len(columns))
    for _ in range(_NEWTON_STEPS):
        step = (squares * np.exp(-np.clip(coefficients @ columns[:, seen], -_WIDEST, _WIDEST)) - 1) @ solver
        coefficients += step / max(1, np.abs(step).max())
    logs = np.clip(coefficients @ columns, -_WIDEST, _WIDEST)
    return logs, -float(np.sum(logs[seen] + squares * np.exp(-logs[seen]))) / 2
