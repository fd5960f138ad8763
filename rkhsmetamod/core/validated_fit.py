"""A fitted metamodel together with what cross-validation found out about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rkhsmetamod._arrays import Floats

from .function import FittedFunction


@dataclass(frozen=True)
class ValidatedFit:
    """What a method hands to the questions that are asked of it."""

    model: Any  # the estimator that the user gets
    function: FittedFunction  # the estimator's function, with its ANOVA terms
    predicted: Floats  # each run's output, as predicted by a fit that did not see that run
    description: str
    refits: Sequence[FittedFunction] = ()  # for a function with no posterior: the fits that each lack one fold
    widening: float = 1.0  # the factor by which the posterior's standard deviations proved too small
