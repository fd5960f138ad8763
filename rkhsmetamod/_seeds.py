"""The `random_state` argument."""

from typing import Any

import numpy as np

from ._rounding import is_whole

_SEEDS = 2**31  # R's integers end here, and a seed must survive a trip through R


def seed_of(random_state: Any) -> int:
    """Return the seed that `random_state` gives: a whole number itself, or one that is drawn from a NumPy generator.

    None gives a new seed on every call.
    """
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(_SEEDS))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(_SEEDS))
    if not is_whole(random_state) or random_state < 0:
        raise ValueError(
            f"random_state must be a whole number, at least 0, or None, or a NumPy generator; got {random_state!r}"
        )
    return int(random_state)


def random_stream(seed: int) -> np.random.RandomState:
    """Return NumPy's legacy generator, whose stream is frozen for good, so that a seed gives one result everywhere."""
    return np.random.RandomState(seed % 2**32)
