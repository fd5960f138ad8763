"""One step of block coordinate descent for the RKHS group lasso: the exact minimum over one group's coefficients.

The source, _ext/block.pyx, explains the method and its symbols.
"""

from enum import IntEnum

from rkhsmetamod._arrays import Floats

from .operators import Operator
from .spectra import Spectrum

class Need(IntEnum):
    """What Python must supply before a block's step can go on. `demand` is the block's attribute of that name."""

    NOTHING = 0  # the step is done
    SHARPER_TEST = 1  # for the zero test: an operator whose `leftover` is at most `demand`
    LARGER_PRECONDITIONER = 2  # a preconditioner that differs from the operator by at most `demand`, in norm
    FINER_OPERATOR = 3  # an operator with at most `demand` times the present error
    SIGNAL_CHECK = 4  # nothing is wrong: the sweep pauses so that Python can notice Ctrl-C

class Block:
    """One group's penalties, coefficients and solver state, for a problem of n points."""

    mu: float  # the penalty on the RKHS norm
    gamma: float  # the penalty on the norm of the fit
    reach: float  # an upper bound on the square root of the largest eigenvalue of the Gram matrix K
    weight: float  # the scalar of the last step; 0 if the block passed the zero test
    norm_h: float  # the RKHS norm |K^(1/2) theta|
    norm_n: float  # the norm of the fit, |K theta|
    demand: float  # the accuracy that the last `Need` asks for
    preconditioner_nugget: float  # the multiple of I in the preconditioner M
    preconditioner_error: float  # an estimate of the norm of K - M
    active: bool  # whether theta is not zero
    exact: bool  # whether M is K itself
    operator: Operator | None  # multiplies by K
    preconditioner: Spectrum | None  # the preconditioner's leading eigenvalues and eigenvectors
    fit: Floats  # K theta
    theta: Floats  # the coefficients
    def __init__(self, n: int) -> None: ...
    def use_operator(self, operator: Operator) -> None:
        """Multiply by K with `operator` from now on. This drops the preconditioner, which must be given again."""

    def use_preconditioner(self, spectrum: Spectrum, nugget: float, error: float) -> None:
        """Use the preconditioner M = Q diag(values) Q' + nugget I, where `spectrum` holds the values and Q.

        `error` estimates the norm of K - M. An error of 0 says that M is the operator itself.
        """
