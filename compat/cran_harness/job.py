"""The calls that are made on both sides, written down as data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import rkhsmetamod as rk
from rkhsmetamod.cran import arguments

ON_OUR_KV = "RKHSgrplasso, our Kv"
_RAT, _NUM = 100, 10


@dataclass(frozen=True)
class Earlier:
    """An argument that each side takes from its own earlier step."""

    step: str
    field: str | None = None


@dataclass(frozen=True)
class Step:
    name: str
    arguments: list[Any]

    @property
    def function(self) -> str:
        return self.name.split(",")[0]


@dataclass(frozen=True)
class Failure:
    """What a step gives in place of a result if it raises an error."""

    message: str
    is_fatal: bool = False


def run_steps(
    steps: Sequence[Step], call: Callable[[Step, list[Any]], Any], field_of: Callable[[Any, str], Any]
) -> dict[str, Any]:
    """Each step's result by name. `call` returns a Failure in place of raising."""
    results: dict[str, Any] = {}

    def resolve(argument: Any) -> Any:
        if isinstance(argument, list):
            items = [resolve(item) for item in argument]
            return next((item for item in items if isinstance(item, Failure)), items)
        if not isinstance(argument, Earlier):
            return argument
        value = results[argument.step]
        return value if isinstance(value, Failure) or not argument.field else field_of(value, argument.field)

    for step in steps:
        resolved = resolve(step.arguments)
        results[step.name] = resolved if isinstance(resolved, Failure) else call(step, resolved)
    return results


@dataclass
class Job:
    """A problem for both packages. Without `XT` and `YT`, the errors are those on `X` and `Y`."""

    X: Any
    Y: Any
    kernel: str = "matern"
    Dmax: int = 2
    gamma: Any = (0.01, 0)
    frc: Any = (8, 64)
    q: int = 2
    XT: Any = None
    YT: Any = None

    def __post_init__(self) -> None:
        # Checked before R sees them: bad input can make the CRAN package abort, or answer with nonsense.
        if (self.XT is None) != (self.YT is None):
            raise ValueError("give both XT and YT, or neither")
        XT, YT = (self.X, self.Y) if self.XT is None else (self.XT, self.YT)
        self.X, self.XT = arguments.design(self.X, "X"), arguments.design(XT, "XT", like=self.X)
        self.Y = arguments.response(self.Y, "Y", len(self.X), "X")
        self.YT = arguments.response(YT, "YT", len(self.XT), "XT")
        self.kernel, self.Dmax = arguments.kernel_name(self.kernel), arguments.whole(self.Dmax, "Dmax")
        self.gamma = arguments.bounded(self.gamma, "gamma", zero=True)
        self.frc, self.q = arguments.bounded(self.frc, "frc", zero=False), arguments.whole(self.q, "q")
        if not np.ptp(self.Y):
            raise ValueError("Y is constant, so there is nothing to compare")
        if self.frc.min() <= 1:
            raise ValueError("frc must be above 1: the CRAN package cannot go on from an empty model")

    def steps(self) -> list[Step]:
        """All nine functions, with and without their options."""
        X, Y, kernel, Dmax, gamma = self.X, self.Y, self.kernel, self.Dmax, self.gamma
        our_kv = rk.calc_Kv(X, kernel, Dmax, verbose=False)
        mus = rk.mu_max(Y, our_kv["kv"]) / self.frc
        size = len(our_kv["kv"])
        q, weights = min(self.q, size), np.linspace(0.5, 2, size)
        Kv, models = Earlier("calc_Kv"), Earlier("RKHSMetMod")
        ridge = [Y, Kv, gamma[gamma > 0] if gamma.any() else 0.01, mus[-1] / np.sqrt(len(Y)), [Earlier("RKHSgrplasso")]]
        return [
            Step("calc_Kv", [X, kernel, Dmax, True, False]),
            Step("mu_max", [Y, Earlier("calc_Kv", "kv")]),
            Step("RKHSgrplasso", [Y, Kv, mus[-1]]),
            Step(ON_OUR_KV, [Y, our_kv, mus[-1]]),
            Step("pen_MetMod", [*ridge, 0, 0]),
            Step("pen_MetMod, weights and step 2", [*ridge, weights, weights[::-1], 1000, False, True]),
            Step("grplasso_q", [Y, Kv, q, _RAT, _NUM]),
            Step("RKHSMetMod_qmax", [Y, X, kernel, Dmax, gamma, q, _RAT, _NUM]),
            Step("RKHSMetMod", [Y, X, kernel, Dmax, gamma, self.frc]),
            Step("PredErr", [X, self.XT, self.YT, mus, gamma, models, kernel, Dmax]),
            Step("SI_emp", [models, None]),
            Step("SI_emp, best", [models, Earlier("PredErr")]),
        ]
