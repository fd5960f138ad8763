"""Heteroscedastic noise: a variance that changes from run to run, learnt from squared residuals.

The logarithm of the variance is taken to be linear in a few features. The square of a normal error follows a gamma law,
so this is a gamma regression with a log link. The features are chosen by forward selection.
"""

import numpy as np

from rkhsmetamod._arrays import Floats

# A feature must raise the log likelihood by log(the number of candidates), which pays for the choice, plus a margin.
_FIRST_MARGIN = 8.0  # errors of constant variance but with long tails would pass a lower bar by chance
_LATER_MARGIN = 4.0  # the first feature has already shown that the variance varies
_MOST_FEATURES = 4  # squared residuals are too erratic to support a detailed model
_LEAST_STD = 1e-9  # a feature that varies less than this is constant but for rounding
_SCORING_STEPS = 25  # a step moves a coefficient by 1 at most, so this is ample to reach the limit below
_LOG_LIMIT = 7.0  # variances stay within about a thousandfold of their mean, so that no run counts as exact


def varying_noise(squares: Floats, seen: np.ndarray, features: Floats) -> Floats | None:
    """Return each run's noise variance, or None if the evidence is that one variance serves for all.

    `seen` is a mask of the runs that have a squared residual, and `squares` holds those squares. `features` has the
    candidate predictors of the log variance, with shape (features, runs).
    """
    mean_square = squares.mean()
    if not mean_square > 0:
        return None
    squares = squares / mean_square
    candidates = _standardised(features, seen)

    chosen = np.ones((1, len(seen)))  # the constant, and then a row for each chosen feature
    log_variances, log_likelihood = _gamma_regression(chosen, squares, seen)
    for n_chosen in range(min(_MOST_FEATURES, len(candidates))):
        # Only the candidate in which the likelihood is steepest is tried.
        slopes = candidates[:, seen] @ (squares * np.exp(-log_variances[seen]) - 1)
        trial = np.vstack([chosen, candidates[np.argmax(np.abs(slopes))]])
        trial_log_variances, trial_log_likelihood = _gamma_regression(trial, squares, seen)
        margin = _LATER_MARGIN if n_chosen else _FIRST_MARGIN
        if trial_log_likelihood - log_likelihood < np.log(len(candidates)) + margin:
            break
        chosen, log_variances, log_likelihood = trial, trial_log_variances, trial_log_likelihood
    return mean_square * np.exp(log_variances) if len(chosen) > 1 else None


def _standardised(features: Floats, seen: np.ndarray) -> Floats:
    """Return the rows of `features` that vary, each scaled to mean 0 and variance 1 over the `seen` runs."""
    stds = features[:, seen].std(axis=1)
    varies = stds > _LEAST_STD
    centred = features - features[:, seen].mean(axis=1)[:, None]
    return centred[varies] / stds[varies, None]


def _gamma_regression(features: Floats, squares: Floats, seen: np.ndarray) -> tuple[Floats, float]:
    """Fit log variances that are linear in the rows of `features` to squared normal errors, by Fisher scoring.

    Return the log variance of every run, and the log likelihood of the `seen` runs' errors.
    """
    seen_features = features[:, seen]
    pseudo_inverse = np.linalg.pinv(seen_features)
    coefficients = np.zeros(len(features))
    for _ in range(_SCORING_STEPS):
        log_variances = np.clip(coefficients @ seen_features, -_LOG_LIMIT, _LOG_LIMIT)
        step = (squares * np.exp(-log_variances) - 1) @ pseudo_inverse
        coefficients += step / max(1, np.abs(step).max())
    log_variances = np.clip(coefficients @ features, -_LOG_LIMIT, _LOG_LIMIT)
    return log_variances, -float(np.sum(log_variances[seen] + squares * np.exp(-log_variances[seen]))) / 2
