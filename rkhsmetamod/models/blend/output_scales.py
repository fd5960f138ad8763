"""The two scales on which members fit the output: its own, and behind the likeliest link.

On either scale, a run on the output's floor or ceiling is *censored*: it says only that the latent value is at least
that far out. The noise may also be heteroscedastic, with a variance for each run. A quick radial process, which is
fitted once for each task, makes all of these choices for every member.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.links import Link, Linked
from rkhsmetamod.data.repeats import Repeats
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.heteroscedastic import varying_noise
from rkhsmetamod.models.kriging.observations import Observations, sampled_rows
from rkhsmetamod.models.kriging.optimiser import Optimum
from rkhsmetamod.models.kriging.radial.likelihood import RadialProblem

from .link_choice import candidate_links, likeliest_link
from .member import DENSE_ROWS, MemberFit, Task
from .restrained import restrained

_RADIAL_ROWS = 300  # the most that the radial process's likelihood sees, since it is searched many times
_LEAST_VALUES = 10  # distinct outputs off the floor and the ceiling. With fewer, no run counts as censored
_REACH = 30  # times the runs' range: a prediction that is further beyond them is only an exponential running away
# A power law really does reach so far, in corners and tails that a study of risk asks about.
_POWER_LAW_REACH = 1000
_NOISY = 0.5  # of the errors' variance. If noise has less, the errors show where the function is rough, not the noise


@dataclass(frozen=True)
class OutputScale:
    """A task's runs as seen behind `link`."""

    link: Link
    runs: Observations  # with the latent values as their outputs
    sides: Floats  # -1 for a run on the floor, whose latent value may be lower; 1 on the ceiling; otherwise 0
    uncensored: np.ndarray  # a mask of the runs from which processes learn their hyperparameters
    limits: tuple[float, float]  # of the predictions, on the output's own scale
    reached: tuple[float, float]  # those of the limits that runs sit on
    optimum: Optimum  # the radial process's hyperparameters

    def radial(self, rows: np.ndarray) -> RadialProblem:
        """Return the radial process's likelihood problem on the runs in the mask `rows`."""
        return radial_problem(self.runs[rows])

    def radial_sample(self) -> RadialProblem:
        """Return the radial process's problem on the runs that its likelihood sees."""
        return radial_problem(self.runs[self.uncensored].sample(_RADIAL_ROWS))

    def fit_censored(self, fit: Callable[[np.ndarray], FittedFunction]) -> FittedFunction:
        """Return `fit(rows)` for a mask of rows that holds a censored run only if the fit would contradict it.

        A run on the floor, for one, is added if the fit without it would pass above the floor there.
        """
        rows = self.uncensored
        while not rows.all():
            function = fit(rows)
            contradicted = ~rows & (self.sides * (self.runs.y - function.predict(self.runs.positions)) > 0)
            if not contradicted.any():
                return function
            rows = rows | contradicted
        return fit(rows)

    def to_output(self, latent: MemberFit) -> MemberFit:
        """Take a fit to the latent values back to the output's own scale."""
        latent_function = restrained(latent.function, self.link, self.runs)
        function = Linked(latent_function, self.link, latent.noise, self.limits, self.reached)
        noise = np.mean(function.output_std(self.runs.y, np.sqrt(latent.noise)) ** 2)
        return MemberFit(function, latent.description + self.link.description, float(noise), latent.optima)


def own_scale(task: Task) -> OutputScale:
    """Return the scale that only standardises the output, with a noise variance for each run if the noise varies."""
    return _with_heteroscedastic_noise(task.once(_identity_scale), task)


@dataclass(frozen=True)
class LinkChoice:
    """The `links` that were tried on a `sample` of the runs, the number of the `best`, and its hyperparameters."""

    sample: Observations
    links: list[Link]
    best: int
    optimum: Optimum


def choose_link(task: Task) -> LinkChoice:
    """Return the links that suit the output, and the one under which a sample of the uncensored runs is likeliest."""
    identity = task.once(_identity_scale)
    sample = task.runs[identity.uncensored].sample(_RADIAL_ROWS)
    links = [identity.link]
    if len(np.unique(sample.y)) < 3:  # through two values, every link is a straight line
        return LinkChoice(sample, links, 0, identity.optimum)
    links += [link.standardised(sample.y) for link in candidate_links(task.runs.y, task.zero, task.one)]
    best, optimum = likeliest_link(
        lambda link: radial_problem(behind(link, sample)), links, sample.y, identity.optimum, task.max_iter
    )
    return LinkChoice(sample, links, best, optimum)


def best_scale(task: Task) -> OutputScale:
    """Return the scale of the likeliest link, which may be the output's own."""
    choice = task.once(choose_link)
    if not choice.best:
        return task.once(own_scale)
    link = choice.links[choice.best]
    scale = replace(task.once(_identity_scale), link=link, runs=behind(link, task.runs), optimum=choice.optimum)
    if link.is_natural_logarithm:
        scale = replace(scale, limits=_prediction_limits(task, _POWER_LAW_REACH))
    return _with_heteroscedastic_noise(scale, task)


def dense_scale(task: Task) -> OutputScale:
    """Return the best scale, on no more runs than an exact process can take. Uncensored runs are preferred."""
    scale = task.once(best_scale)
    priorities = np.random.RandomState(0).rand(len(scale.runs)) - 0.5 * scale.uncensored
    rows = np.sort(np.argsort(priorities)[:DENSE_ROWS])
    return replace(scale, runs=scale.runs[rows], sides=scale.sides[rows], uncensored=scale.uncensored[rows])


def with_learnt_noise(task: Task) -> Observations:
    """Return the runs for an exact process with no link: the task's own outputs, and any noise that varies."""
    scale = task.once(own_scale)
    noises = None if scale.runs.noises is None else scale.runs.noises * scale.link.scale**2
    return replace(task.runs, noises=noises).sample(DENSE_ROWS)


def _identity_scale(task: Task) -> OutputScale:
    """Return the scale whose link only standardises the output, with one noise variance for all runs."""
    y = task.runs.y
    floor, ceiling = task.reached
    sides = np.where(y >= ceiling, 1.0, 0.0) - np.where(y <= floor, 1.0, 0.0)
    uncensored = sides == 0
    if len(np.unique(y[uncensored])) < _LEAST_VALUES:
        uncensored = np.ones(len(y), dtype=bool)
    link = Link().standardised(y[uncensored])
    runs = behind(link, task.runs)
    optimum = radial_problem(runs[uncensored].sample(_RADIAL_ROWS)).best(task.max_iter)
    return OutputScale(link, runs, sides, uncensored, _prediction_limits(task, _REACH), task.reached, optimum)


def _prediction_limits(task: Task, reach: float) -> tuple[float, float]:
    """Return the output's floor and ceiling; or, where it has none, `reach` times the runs' range beyond the runs."""
    y, (floor, ceiling) = task.runs.y, task.reached
    return max(floor, y.min() - reach * np.ptp(y)), min(ceiling, y.max() + reach * np.ptp(y))


def behind(link: Link, runs: Observations) -> Observations:
    """Return the runs with latent outputs. Known noise variances are carried over by the delta method."""
    noises = None if runs.noises is None else runs.noises * link.slopes(runs.y) ** 2
    return replace(runs, y=link.latent(runs.y), noises=noises)


def radial_problem(runs: Observations) -> RadialProblem:
    """Return the likelihood problem of a Gaussian process with a radial kernel on these runs."""
    return RadialProblem(Coordinates.of(runs.axes), runs.positions, runs.y, runs.known_noises)


def _with_heteroscedastic_noise(scale: OutputScale, task: Task) -> OutputScale:
    """Return the scale with a noise variance for each run, if the runs show that it varies, and otherwise unchanged.

    The evidence is the scatter of repeats if most runs are repeated, and otherwise the leave-one-out errors.
    """
    runs = scale.runs
    if runs.noises is not None or len(np.unique(runs.y)) < _LEAST_VALUES:
        return scale
    sample = scale.uncensored.copy()
    sample[sample] = sampled_rows(sample.sum(), _RADIAL_ROWS)
    problem = scale.radial(sample)
    function = problem.function(scale.optimum.point)

    repeats = Repeats.of(runs.positions, runs.y)
    counts = repeats.counts[repeats.settings]
    repeated = scale.uncensored & (counts > 1)
    has_repeats = repeated.mean() > 0.5
    if has_repeats:
        squares = (repeats.residuals**2 * counts)[repeated] / (counts[repeated] - 1)
    else:
        errors = problem.left_out_errors(scale.optimum.point)
        if function.noise < _NOISY * np.mean(errors**2):
            return scale
        squares = errors**2 * function.noise / np.mean(errors**2)

    # The noise may depend on the inputs and on the output itself, each through a parabola.
    features = np.vstack([problem.coordinates.values(runs.positions), function.predict(runs.positions)])
    noises = varying_noise(squares, repeated if has_repeats else sample, np.vstack([features, features**2]))
    if noises is None:
        return scale
    noisy = replace(scale, runs=replace(runs, noises=noises))
    # What the radial process takes for noise, an ANOVA process may be able to fit.
    if not has_repeats and _anova_score(noisy.runs[sample], task) < _anova_score(runs[sample], task):
        return scale
    return replace(noisy, optimum=noisy.radial_sample().search(scale.optimum.point, task.max_iter))


def _anova_score(runs: Observations, task: Task) -> float:
    """Return the log posterior that an ANOVA process reaches on these runs, to compare two models of their noise."""
    return task.krige(runs, runs.constant_trend(), ["matern52"]).optimum.score
