"""Write down the calls to compare as data, so that Python and R can each make exactly the same ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import rkhsmetamod as rk
from rkhsmetamod.cran import arguments

# The step that gives both solvers Python's Gram matrices, to tell a fault in CRAN's matrices from one in its solver.
ON_PYTHON_KV = "RKHSgrplasso, our Kv"
# For the two searches for a model with q groups: mu goes down to mu_max / rat, and Num limits the bisection steps.
_RAT = 100
_NUM = 10
_MAX_ITER = 1000  # the functions' own default, which must be given to reach the arguments after it
_FALLBACK_GAMMA = 0.01  # `pen_MetMod` is the fit with a ridge penalty, so it gets this one if the job has only gamma 0


@dataclass(frozen=True)
class Earlier:
    """An argument that each side takes from its own result of an earlier step."""

    step: str  # that step's name
    field: str | None = None  # one field of the result, or None for all of it


@dataclass(frozen=True)
class Step:
    """One call. Its name is the function's, and then after a comma whatever tells it from other calls of that one."""

    name: str
    arguments: list[Any]  # by position. They may be, or hold, `Earlier` results.

    @property
    def function(self) -> str:
        return self.name.split(",")[0]


@dataclass(frozen=True)
class Failure:
    """What a step gives in place of a result if it raises an error."""

    message: str
    is_fatal: bool = False  # the call ended R's process


def run_steps(
    steps: Sequence[Step], call: Callable[[Step, list[Any]], Any], field_of: Callable[[Any, str], Any]
) -> dict[str, Any]:
    """Run the steps in order, and return each one's result by name. A step that needs a failed one fails too.

    `call(step, arguments)` makes one call, and returns a Failure in place of raising. `field_of(result, name)` returns
    a field of a result. Python and R each supply their own.
    """
    results: dict[str, Any] = {}

    def resolve(argument: Any) -> Any:
        """Return the argument with each `Earlier` replaced by its result, or the first Failure among those."""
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
    """A problem for both packages. The fields have the names of the CRAN functions' arguments."""

    X: Any  # (runs, inputs), in [0, 1]
    Y: Any  # each run's output
    kernel: str = "matern"
    Dmax: int = 2  # the most inputs in one group
    gamma: Any = (0.01, 0)  # the ridge penalties
    frc: Any = (8, 64)  # the group-lasso penalties are mu_max divided by these
    q: int = 2  # the number of groups that the two searches aim for
    XT: Any = None  # the test runs for `PredErr`. They may leave [0, 1]. By default they are X and Y.
    YT: Any = None

    def __post_init__(self) -> None:
        # Checked before R sees them: bad input can make the CRAN package abort, or answer with nonsense.
        if (self.XT is None) != (self.YT is None):
            raise ValueError("give both XT and YT, or neither")
        XT, YT = (self.X, self.Y) if self.XT is None else (self.XT, self.YT)
        given_X = self.X  # with its columns' names, by which those of XT are matched
        self.X = arguments.design(given_X, "X")
        self.XT = arguments.new_points(XT, "XT", like=given_X)
        self.Y = arguments.response(self.Y, "Y", len(self.X), "X")
        self.YT = arguments.response(YT, "YT", len(self.XT), "XT")
        self.kernel = arguments.kernel_name(self.kernel)
        self.Dmax = arguments.whole(self.Dmax, "Dmax")
        self.gamma = arguments.bounded(self.gamma, "gamma", zero=True)
        self.frc = arguments.bounded(self.frc, "frc", zero=False)
        self.q = arguments.whole(self.q, "q")
        if not np.ptp(self.Y):
            raise ValueError("Y is constant, so there is nothing to compare")
        if self.frc.min() <= 1:
            raise ValueError("frc must be above 1: the CRAN package cannot go on from an empty model")

    def steps(self) -> list[Step]:
        """Return the calls to compare: all nine functions, with and without their options."""
        X, Y, kernel, Dmax, gamma = self.X, self.Y, self.kernel, self.Dmax, self.gamma
        python_kv = rk.calc_Kv(X, kernel, Dmax, verbose=False)
        mus = rk.mu_max(Y, python_kv["kv"]) / self.frc
        n_groups = len(python_kv["kv"])
        q = min(self.q, n_groups)
        weights = np.linspace(0.5, 2, n_groups)  # of the groups' penalties. They all differ, so a mix-up would show.
        Kv = Earlier("calc_Kv")
        models = Earlier("RKHSMetMod")
        ridge_gamma = gamma[gamma > 0] if gamma.any() else _FALLBACK_GAMMA
        ridge_mu = mus[-1] / np.sqrt(len(Y))  # `pen_MetMod` takes mu on another scale than `RKHSgrplasso` does
        ridge = [Y, Kv, ridge_gamma, ridge_mu, [Earlier("RKHSgrplasso")]]
        return [
            Step("calc_Kv", [X, kernel, Dmax, True, False]),
            Step("mu_max", [Y, Earlier("calc_Kv", "kv")]),
            Step("RKHSgrplasso", [Y, Kv, mus[-1]]),
            Step(ON_PYTHON_KV, [Y, python_kv, mus[-1]]),
            Step("pen_MetMod", [*ridge, 0, 0]),
            Step("pen_MetMod, weights and step 2", [*ridge, weights, weights[::-1], _MAX_ITER, False, True]),
            Step("grplasso_q", [Y, Kv, q, _RAT, _NUM]),
            Step("RKHSMetMod_qmax", [Y, X, kernel, Dmax, gamma, q, _RAT, _NUM]),
            Step("RKHSMetMod", [Y, X, kernel, Dmax, gamma, self.frc]),
            Step("PredErr", [X, self.XT, self.YT, mus, gamma, models, kernel, Dmax]),
            Step("SI_emp", [models, None]),
            Step("SI_emp, best", [models, Earlier("PredErr")]),
        ]
