"""A Metropolis sampler over the structure and the hyperparameters of a Gaussian process, for a campaign's belief.

The source, _ext/ensemble.pyx, explains the method and its symbols.
"""

import numpy as np
from numpy.typing import NDArray

from rkhsmetamod._arrays import Floats

PRIOR_DEGREES: int  # the degrees of freedom of the Student's t prior on every score
LEVEL_VARIANCE: float  # the prior variance of the constant, relative to the variance of the results

def add_kriging(covariance: Floats, squares: Floats, variance: float, is_gaussian: bool) -> None:
    """Add variance k(r) to `covariance` in place, where `squares` holds the scaled squared distances r^2.

    k is the sampler's kernel for the kriging part: Gaussian if `is_gaussian`, and otherwise Matern 5/2.
    """

class HyperparameterChain:
    """A Markov chain over a Gaussian process's hyperparameters and active inputs, given results at n settings.

    pieces:  shape (d, 3, n (n + 1) / 2). For each input, its packed linear kernel, additive kernel and squared
             distances.
    results: each setting's mean result.
    repeats: the number of runs at each setting.
    scatter: the runs' sum of squares about their settings' means.
    noise:   the known noise variance of one run, or a negative number if it is to be learnt.
    priors:  shape (10, 3). A row for each of the 8 shared parameters, one for the inputs' weights and one for their
             rates: the centre and the scale of the logarithm, and the log odds of being on (infinite if always on).
    counts:  counts[k] is the log prior probability of any one set of k active inputs.
    scores:  the shared parameters' scores, then each input's scores for its weight and its rate.
    on:      a switch for each shared parameter, then one for each input.

    `scores` and `on` give the start, and the chain keeps its state in them.
    """

    log_likelihood: float
    def __init__(
        self,
        pieces: Floats,
        results: Floats,
        repeats: Floats,
        scatter: float,
        noise: float,
        priors: Floats,
        counts: Floats,
        scores: Floats,
        on: NDArray[np.uint8],
    ) -> None: ...
    def sweep(self, inverse_temperature: float, draws: Floats, may_warp: bool = True) -> None:
        """Propose to switch, and then to move, every parameter and input once.

        The likelihood is raised to the power `inverse_temperature`.

        `draws` holds the sweep's random numbers, with a column for each score. Its four rows are a score from the
        prior, a random-walk step, and the logarithms of two uniform numbers, which decide on the switch and the step.
        Unless `may_warp`, the warp stays as it is.
        """

    def state(self) -> tuple[Floats, Floats, float]:
        """Return the 8 shared parameters, the inputs' weights and rates (2, d), and the warped results' variance.

        A parameter that is off is 0. The shared variances are in the units of the warped results, before scaling.
        """
