"""The scales on which members fit the output: its own, and behind the likeliest link. Each has its noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.links import Link, Linked
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.heteroscedastic import varying_noise
from rkhsmetamod.models.kriging.observations import Observations, sampled_rows
from rkhsmetamod.models.kriging.optimiser import Optimum
from rkhsmetamod.models.kriging.radial.likelihood import RadialProblem

from .link_choice import candidate_links, likeliest_link
from .member import DENSE_ROWS, MemberFit, Task

_RADIAL_ROWS = 300  # for its likelihood, which is searched many times
_LEAST_INSIDE = 10  # runs off the floor and the ceiling. With fewer, a process learns from those on them too
_REACH = 30  # times the runs' range: so far beyond them, an exponential is only extrapolating
_NOISY = 0.5  # of the errors' variance. If noise has less, they show where the function is rough, and not the noise


@dataclass(frozen=True)
class OutputScale:
    """`runs` hold the latent values. `sides` is -1 for a run on the floor, where the latent value may be lower, and 1
    on the ceiling. Processes learn from the rows `inside`, where a radial one has its `optimum`.
    """

    link: Link
    runs: Observations
    sides: Floats
    inside: np.ndarray
    limits: tuple[float, float]
    optimum: Optimum

    def radial(self, rows: np.ndarray) -> RadialProblem:
        return _radial(self.runs[rows])

    def radial_sample(self) -> RadialProblem:
        return _radial(self.runs[self.inside].sample(_RADIAL_ROWS))

    def censored(self, fit: Callable[[np.ndarray], FittedFunction]) -> FittedFunction:
        """`fit` takes rows. A run on the floor joins them only if the fit would otherwise pass above it."""
        rows = self.inside
        while not rows.all():
            function = fit(rows)
            crossed = ~rows & (self.sides * (self.runs.y - function.predict(self.runs.positions)) > 0)
            if not crossed.any():
                return function
            rows = rows | crossed
        return fit(rows)

    def candidate(self, latent: MemberFit) -> MemberFit:
        """From a fit on this scale."""
        function = Linked(latent.function, self.link, latent.noise, self.limits)
        noise = np.mean(function.output_std(self.runs.y, np.sqrt(latent.noise)) ** 2)
        return MemberFit(function, latent.description + self.link.description, float(noise), latent.optima)


def plain_scale(task: Task) -> OutputScale:
    """The identity, which only standardises."""
    y, (floor, ceiling) = task.runs.y, task.reached
    sides = 1.0 * (y >= ceiling) - (y <= floor)
    inside = (sides == 0) | (len(np.unique(y[sides == 0])) < _LEAST_INSIDE)
    reach = _REACH * np.ptp(y)
    limits, link = (max(floor, y.min() - reach), min(ceiling, y.max() + reach)), Link().standardised(y[inside])
    runs = _behind(link, task.runs)
    return OutputScale(
        link, runs, sides, inside, limits, _radial(runs[inside].sample(_RADIAL_ROWS)).best(task.max_iter)
    )


def own_scale(task: Task) -> OutputScale:
    return _with_noise(task.once(plain_scale), task)


def best_scale(task: Task) -> OutputScale:
    plain = task.once(plain_scale)
    sample = task.runs[plain.inside].sample(_RADIAL_ROWS)
    if len(np.unique(sample.y)) < 3:  # every link is then a straight line
        return task.once(own_scale)
    links = [link.standardised(sample.y) for link in candidate_links(task.runs.y, task.zero, task.one)]
    link, optimum = likeliest_link(
        lambda link: _radial(_behind(link, sample)), [plain.link, *links], sample.y, plain.optimum, task.max_iter
    )
    if link is plain.link:
        return task.once(own_scale)
    return _with_noise(replace(plain, link=link, runs=_behind(link, task.runs), optimum=optimum), task)


def dense_scale(task: Task) -> OutputScale:
    """The best scale, on as many runs as one Cholesky factor can take. Those off the floor come first."""
    scale = task.once(best_scale)
    rows = np.sort(np.argsort(np.random.RandomState(0).rand(len(scale.runs)) - 0.5 * scale.inside)[:DENSE_ROWS])
    return replace(scale, runs=scale.runs[rows], sides=scale.sides[rows], inside=scale.inside[rows])


def with_learnt_noise(task: Task) -> Observations:
    """The task's runs, for a process that fits the output as it is."""
    scale = task.once(own_scale)
    noises = None if scale.runs.noises is None else scale.runs.noises * scale.link.scale**2
    return replace(task.runs, noises=noises).sample(DENSE_ROWS)


def _behind(link: Link, runs: Observations) -> Observations:
    return replace(
        runs, y=link.latent(runs.y), noises=None if runs.noises is None else runs.noises * link.slopes(runs.y) ** 2
    )


def _radial(runs: Observations) -> RadialProblem:
    return RadialProblem(Coordinates.of(runs.axes), runs.positions, runs.y, runs.known_noises)


def _with_noise(scale: OutputScale, task: Task) -> OutputScale:
    """With a variance for each run, where they show that it varies."""
    if scale.runs.noises is not None or len(np.unique(scale.runs.y)) < _LEAST_INSIDE:
        return scale
    runs, rows = scale.runs, scale.inside.copy()
    rows[rows] = sampled_rows(rows.sum(), _RADIAL_ROWS)
    problem, places = scale.radial(rows), distinct_rows(runs.positions)
    function, counts = problem.function(scale.optimum.point), np.bincount(places)[places]
    seen = scale.inside & (counts > 1)
    if seen.mean() > 0.5:
        squares = ((runs.y - (np.bincount(places, runs.y)[places] / counts)) ** 2 * counts)[seen] / (counts[seen] - 1)
    else:
        seen, errors = rows, problem.left_out_errors(scale.optimum.point)
        if function.noise < _NOISY * np.mean(errors**2):
            return scale
        squares = errors**2 * function.noise / np.mean(errors**2)
    linear = np.vstack([problem.coordinates.values(runs.positions), function.predict(runs.positions)])
    if (noises := varying_noise(squares, seen, np.vstack([linear, linear**2]))) is None:
        return scale
    scale = replace(scale, runs=replace(runs, noises=noises))
    if seen is rows:  # what one process takes for noise, another kind may fit
        constant, varying = (task.krige(some[rows], some.constant_trend(), ["matern52"]) for some in (runs, scale.runs))
        if varying.optimum.score < constant.optimum.score:
            return replace(scale, runs=runs)
    return replace(scale, optimum=scale.radial_sample().search(scale.optimum.point, task.max_iter))
