"""Many uncorrelated random functions of the setting, for the price of a few.

One sample path of a curve's error needs tens or thousands of independent random functions of the setting, which are
called *fields* here: one for each score, and one for each point. Each function drawn by random features holds
thousands of weights, so drawing them all for every path would take gigabytes.

Instead one pool of functions is drawn. Each field of each path takes a function from that pool, and a random sign of
its own. Every field then has the right law, and the signs make all the fields of all the paths uncorrelated. The
fields of one path take different functions, and so are independent, unless they outnumber the pool.
"""

from collections.abc import Callable

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.posterior import Paths

# The pool has a function for each path, but at least so many, which is more than the scores and patterns of any curve
# need. Evaluating so many costs about as much as the random features that they share.
_SMALLEST_POOL = 256


class RandomFields:
    """`n_fields` fields for each of `count` paths. `draw(n, rng)` draws n independent functions of mean zero."""

    def __init__(
        self, draw: Callable[[int, np.random.RandomState], Paths], n_fields: int, count: int, rng: np.random.RandomState
    ) -> None:
        """Draw one pool of functions for all the fields to share, and a random sign for each field of each path."""
        size = min(n_fields * count, max(count, _SMALLEST_POOL))
        self.pool = draw(size, rng)
        # Field k of path j takes the function numbered starts[k] + j, counting round the pool.
        self._starts = np.arange(n_fields) * max(1, size // n_fields)
        self._signs = 2 * rng.randint(2, size=(n_fields, count), dtype=np.int8) - 1

    def values(self, pool_values: Floats, fields: int | slice) -> Floats:
        """Return the values of some fields, given what `pool` returned for some settings.

        The result has the shape (settings, fields, paths), or (settings, paths) for a single field.
        """
        signs = self._signs[fields]
        functions = np.add.outer(self._starts[fields], np.arange(signs.shape[-1])) % pool_values.shape[1]
        return np.asarray(pool_values.take(functions, axis=1) * signs)
