"""Comparisons that forgive rounding error."""

from typing import Any

import numpy as np


def is_constant(low: Any, high: Any) -> Any:
    """Whether values from `low` to `high` differ by rounding alone. Arrays are compared entry by entry."""
    return high - low <= 4 * np.spacing(np.abs(high))


def exceeds(low: float, high: float, limits: tuple[float, float]) -> bool:
    """Whether [low, high] leaves `limits` by more than the rounding of single precision."""
    below, above = (1e-6 * min(abs(end), limits[1] - limits[0]) if np.isfinite(end) else 0 for end in limits)
    return bool(low < limits[0] - below or high > limits[1] + above)
