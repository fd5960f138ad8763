"""The local kriging behind Vecchia's approximation, which conditions each point on a few neighbouring runs only.

The source, _ext/vecchia.pyx, explains the method and its symbols.
"""

from rkhsmetamod._arrays import Floats, Indices

JITTER: float  # added to the diagonal of each set's correlation matrix, so that runs may coincide

def local_weights(
    runs: Floats, rates: Floats, sets: Indices, nuggets: Floats, points: Floats, threads: int
) -> tuple[Floats, Floats]:
    """Return each point's kriging weights on its own set of runs, shaped like `sets`, and its kriging variance.

    `runs` and `points` have a row for each point. Row i of `sets` lists the runs for point i, and `nuggets` has the
    same shape. The variances are those of a process of variance 1.
    """

def conditional_terms(
    runs: Floats, rates: Floats, sets: Indices, nuggets: Floats, values: Floats, threads: int
) -> tuple[Floats, Floats]:
    """Return the terms of Vecchia's negative log likelihood, one for each set, with their derivatives.

    A term is minus the log density of the set's last value given its other values, less a constant. `nuggets` and
    `values` have the shape of `sets`, and a short set is padded with -1 at its start.

    The first result has the shape (sets, 2 + d). Its columns are the term, the derivative in the logarithm of a factor
    on the whole covariance, and the derivatives in the logarithms of the rates. The second result has the shape of
    `sets`, and holds the derivatives in the nuggets.
    """
