"""The paper's equation 8, on data of any size: what the estimators ask of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.core.anova.expansion import Expansion
from rkhsmetamod.core.kernels.mercer import MercerBasis

from .gap_rule import Budget


@dataclass(frozen=True)
class Structure:
    """The candidate terms, the inputs' kernels, and each term's weight in the two penalties."""

    groups: Sequence[Group]
    bases: Sequence[MercerBasis]
    mu_weights: Floats
    gamma_weights: Floats


@dataclass(frozen=True)
class Solution:
    """`gap` is relative to `objective`, and holds for kernels short of the share `left_out` of their traces."""

    expansion: Expansion
    objective: float
    gap: float
    left_out: float = 0.0


class RKHSProblem(ABC):
    """mean((y - intercept - sum f_v)^2) + gamma sum |f_v|_n + mu sum |f_v|_H, for a centred and scaled y.

    Each solution starts from the one before.
    """

    @abstractmethod
    def mu_max(self) -> float:
        """The least mu that gives the empty model at gamma = 0."""

    @abstractmethod
    def solve(self, mu: float, gamma: float, tol: float, budget: Budget) -> Solution: ...

    def approximate(self, mu: float, gamma: float, tol: float, budget: Budget) -> Solution:
        """A solution whose gap need not hold for the exact kernels."""
        return self.solve(mu, gamma, tol, budget)
