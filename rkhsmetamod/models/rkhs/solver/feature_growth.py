"""Which groups and features should join the streamed solver's working set.

With many rows a group's features are nearly orthogonal, so the gradient alone predicts how much each would lower the
objective. Every feature is then given the same price, and each group takes the truncation at which its predicted loss
plus the price of its features is least.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.secular import shrinkage
from rkhsmetamod.core.kernels.truncation import Truncation

# A feature's first price is the allowed loss over this number, so that this many may be left out for being too weak.
_WEAK_FEATURES = 1000


@dataclass(frozen=True)
class GroupForecast:
    """The truncations that one group could have in the working set, and what each would lose."""

    violation: float  # of the group's zero test, which fails above 1
    truncations: list[Truncation]  # by rising size; the first is the present one, if the group is in the working set
    sizes: Indices  # each truncation's number of features
    losses: Floats  # how much each would raise the objective, against having all the features whose gradient is known


def truncation_losses(squared_norms: Floats, products: Floats, threshold: float, gamma: float) -> Floats:
    """Predict one group's losses: entry k is the rise in the objective if it keeps only its k largest features.

    The prediction is the exact block step for orthogonal features. `squared_norms` are those of the features on the
    rows, and `products` are the features' inner products with the residual without the group. `threshold` is that of
    the zero test, and `gamma` is the penalty on the Euclidean norm of the fit.
    """
    inverse_ridge = shrinkage(squared_norms, products / np.sqrt(squared_norms), threshold)
    coefficients = inverse_ridge * products / (1 + inverse_ridge * squared_norms)
    fit_norm = sqrt(squared_norms @ coefficients**2)
    gamma_shrinkage = max(0, 1 - gamma / (2 * fit_norm)) if fit_norm else 0
    gains = gamma_shrinkage * coefficients * products
    gains = gains[np.argsort(-squared_norms, kind="stable")]
    return np.append(np.cumsum(gains[::-1])[::-1], 0)


def choose_truncations(
    working: Mapping[int, GroupForecast],
    entering: Mapping[int, GroupForecast],
    *,
    allowed_loss: float,
    negligible_loss: float,
    room: int,
    generous_room: int,
) -> dict[int, Truncation]:
    """Return a truncation for each `entering` group, and a larger one for each `working` group that should grow.

    Both mappings are keyed by group number. The result is empty if nothing is worth adding, or if even the smallest
    choice adds more than `room` features. Truncation may cost the objective about `allowed_loss`, and a loss below
    `negligible_loss` is rounding error. Entering groups get more features than they yet repay, for as long as no more
    than `generous_room` are added in all: that saves passes over the rows later.
    """
    forecasts = {**working, **entering}
    present_size = sum(forecast.sizes[0] for forecast in working.values())

    def n_added(choices: dict[int, int]) -> int:
        """Count the new features, if each group v takes the truncation numbered `choices[v]` in its forecast."""
        return int(sum(forecasts[v].sizes[choice] for v, choice in choices.items()) - present_size)

    # Later groups need room too, so the price rises until the new features take at most half of it.
    price = max(allowed_loss, negligible_loss) / _WEAK_FEATURES
    while True:
        choices = {v: int(np.argmin(forecast.losses + price * forecast.sizes)) for v, forecast in forecasts.items()}
        if n_added(choices) <= room // 2 or not any(choices.values()):
            break
        price *= 2

    spare_each = (min(generous_room, room) - n_added(choices)) // max(1, len(entering))
    for v, forecast in entering.items():
        affordable_size = forecast.sizes[choices[v]] + spare_each
        largest_affordable = int(np.searchsorted(forecast.sizes, affordable_size, side="right")) - 1
        choices[v] = max(choices[v], largest_affordable)

    # Of the allowed loss, half goes to the descent's own duality gap and half to truncation.
    gain = sum(forecasts[v].losses[0] - forecasts[v].losses[choice] for v, choice in choices.items())
    is_worthwhile = bool(entering) or gain > allowed_loss / 2
    if n_added(choices) > room or not is_worthwhile:
        return {}
    return {v: forecasts[v].truncations[choice] for v, choice in choices.items() if choice > 0 or v in entering}
