"""Block coordinate descent for the RKHS group lasso.

The source, _ext/sweep.pyx, explains the method and its symbols.
"""

from rkhsmetamod._arrays import Floats, Indices

from .block import Block, Need

class Sweeper:
    """The state of the descent: the residual, the intercept and a `Block` for each group. All groups start at zero.

    `y` is the response and `constant` is the intercept's column. reaches[v] is an upper bound on the square root of
    the largest eigenvalue of group v's Gram matrix.
    """

    blocks: tuple[Block, ...]
    residual: Floats
    intercept: float
    previous_squared_size: float  # the sum of the squared coefficients when the sweep began
    squared_change: float  # the sum of their squared changes since then
    def __init__(self, y: Floats, constant: Floats, reaches: Floats) -> None: ...
    def set_tolerances(
        self, step_tolerance: float, kernel_tolerance: float, contraction: float, zero_test: float
    ) -> None:
        """Set how closely a block step must follow the exact one.

        `step_tolerance` bounds the error of one step, and `kernel_tolerance` bounds the error that a truncated kernel
        makes in a block's fit. Both are relative to the residual's norm. A block asks for a larger preconditioner if
        a pass of its iteration would leave more than the share `contraction` of the error. A zero test is settled once
        the part of r'K r that it cannot see is below the share `zero_test` of its threshold.
        """

    def set_penalties(self, mu: Floats, gamma: Floats) -> None:
        """Set each group's penalties: `mu` on its RKHS norm, and `gamma` on the norm of its fit."""

    def export(self, groups: Indices) -> Floats:
        """Return copies of the coefficients t and the fits K t of `groups`, in an array of shape (2, groups, n)."""

    def assign(self, groups: Indices, thetas: Floats, fits: Floats) -> None:
        """Set the coefficients of groups[i] to thetas[i], and update the residual. fits[i] must be K thetas[i]."""

    def tested_vector(self, group: int) -> Floats:
        """Return a copy of the vector w that `violations` tests for `group`: the residual, adjusted for gamma."""

    def violations(self, groups: Indices, threads: int) -> Floats:
        """Return each group's ratio w'K w / (mu^2 / 4) in three parts, as an array of shape (groups, 3).

        If no ratio exceeds 1, the residual is feasible for the dual problem, and so gives a duality gap. Column 0 is
        the part that the group's operator computes, column 1 is the part from the multiple of I that stands in for the
        rest, and column 2 is an upper bound on what the operator leaves out. A group with no operator gets an upper
        bound in column 0, and a group that is sure to pass gets zeros. Call `centre` first.
        """

    def engaged(self) -> Indices:
        """Return the groups that fail the zero test: the support, and the groups that only gamma keeps at zero."""

    def set_intercept(self, value: float) -> None:
        """Set the intercept, and update the residual."""

    def centre(self) -> None:
        """Minimise over the intercept, which makes the residual orthogonal to the constant column."""

    def begin(self) -> None:
        """Start a sweep. The change in the coefficients, and the drift of the residual, are measured from here."""

    def advance(self, groups: Indices, position: int, threads: int) -> tuple[int, Need]:
        """Step through groups[position:] until one needs something from Python. Return its position and the `Need`.

        The caller meets the need, and calls again from that position. At the end, the position is len(groups).
        """

    def support(self) -> Indices:
        """Return the groups whose coefficients are not zero."""

    def squared_error(self) -> float:
        """Return the residual sum of squares."""

    def objective(self) -> float:
        """Return the quantity being minimised: the residual sum of squares plus both penalties."""
