"""Ensembles of small smooth neural networks, for thresholds, tipping points and whatever else is not stationary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.network_training import Architecture, Targets, fit_network
from rkhsmetamod.models.blend.output_scales import OutputScale, best_scale, own_scale

# Each architecture gives its hidden layers' widths, and whether its units are tanh (or else SiLU). Unlike networks err
# differently, so their mean gains more than that of copies would.
_SMALL: list[Architecture] = [((16, 16), False), ((12, 12), True), ((10, 10, 10), False), ((8, 8), False)]
_BEHIND_LINK: list[Architecture] = [((12, 12), False), ((8, 8, 8), True), ((8, 8, 8), False), ((8, 8), True)]
_LARGE: list[Architecture] = [((16, 16), False), ((12, 12, 12), False), ((16, 16), True)]
# Training costs more with more runs, so a fold trains fewer networks, and the folds' networks are pooled.
_FEW_RUNS = 300  # up to here, a fold trains four small networks, and beyond it two
_MANY_RUNS = 600  # beyond this, it trains one large network in all
_MOST_WEIGHTS = 800  # in the first layer, which narrows to stay within this, since a step costs their square
_LEAST_WIDTH = 4  # but it keeps this many units, to tell a few directions apart
_GROWTH = ([3, 3.6, 5], [1, 1.2, 1.45])  # log10 of the runs, and the factor on the widths: more runs fix more weights
_SEEDS_A_TASK = 100  # more than the networks of all folds, so that two seeds share no network

# Most steps are taken on few rows, where they are cheap. The rows then grow by stages.
_FIRST_ROWS = 1000
_ROW_FACTOR = 4
# Numbers of rows, and the steps to take on them. More gained nothing up to 200 runs, and halved the error at 800.
_STEPS_IN_ONE_STAGE = ([200, 800, 1500], [45, 110, 90])
_STEPS_BY_STAGES = ([1000, 4000, 16000, 10**6], [60, 35, 22, 12])


def stages(n: int) -> list[tuple[int, int]]:
    """Return the schedule for training on n runs: each stage's number of rows, and of steps."""
    if n <= 1.5 * _FIRST_ROWS:
        return [(n, round(np.interp(n, *_STEPS_IN_ONE_STAGE)))]
    n_growths = int(np.ceil(np.log(n / _FIRST_ROWS) / np.log(_ROW_FACTOR) - 0.1))  # a slight excess earns no stage
    sizes = np.geomspace(_FIRST_ROWS, n, 1 + n_growths)
    return [(round(size), round(np.interp(size, *_STEPS_BY_STAGES))) for size in sizes]


def fit(task: Task) -> MemberFit:
    """Return the mean of a few networks on the output's own scale, which learn a skewed output as it is.

    With many runs, each fold trains one large network instead, behind the likeliest link if the output spans decades.
    """
    if task.n_runs > _MANY_RUNS:
        # This one large network also stands in for those behind the link.
        scale = task.once(best_scale if task.is_over_decades else own_scale)
        return _ensemble(task, scale, [_LARGE[task.fold % len(_LARGE)]])
    return _ensemble(task, task.once(own_scale), _for_this_fold(task, _SMALL))


def fit_linked(task: Task) -> MemberFit:
    """Return the mean of a few networks that are trained behind the likeliest link.

    They help only an output that spans decades. For any other, and with many runs, `fit` stands in.
    """
    if task.n_runs > _MANY_RUNS or not task.is_over_decades:
        return task.once(fit)
    return _ensemble(task, task.once(best_scale), _for_this_fold(task, _BEHIND_LINK))


def _for_this_fold(task: Task, architectures: Sequence[Architecture]) -> Sequence[Architecture]:
    """Return all the architectures if there are few runs. Otherwise the folds take turns with half of them."""
    return architectures if task.n_runs <= _FEW_RUNS else architectures[task.fold % 2 :: 2]


def _ensemble(task: Task, scale: OutputScale, architectures: Sequence[Architecture]) -> MemberFit:
    """Train a network of each architecture on `scale`, and return their mean on the output's own scale.

    The layers widen with the number of runs, and the first narrows if there are many inputs.
    """
    scale = _standardised_on_all_runs(scale)
    runs = scale.runs
    coordinates = Coordinates.of(runs.axes)
    targets = Targets(runs.y, scale.sides, runs.known_noises)
    growth = np.interp(np.log10(len(runs)), *_GROWTH)
    first_seed = len(architectures) * task.fold + _SEEDS_A_TASK * task.seed % 2**31
    fits = []
    for seed, (widths, is_tanh) in enumerate(architectures, first_seed):
        first, *others = (round(growth * width) for width in widths)
        first = int(np.clip(_MOST_WEIGHTS // len(coordinates.owners), _LEAST_WIDTH, first))
        network = fit_network(
            coordinates, runs.positions, targets, ((first, *others), is_tanh), seed, stages(len(runs))
        )
        fits.append(MemberFit(network, "networks", network.noise + float(runs.known_noises.mean())))
    return replace(scale.to_output(MemberFit.mean_of(fits)), is_pooled=task.n_runs > _FEW_RUNS)


def _standardised_on_all_runs(scale: OutputScale) -> OutputScale:
    """Return the scale with its latent values standardised over all the runs, as a network's training needs.

    A link comes standardised on the uncensored runs alone, but networks train on the censored ones too.
    """
    link, runs = scale.link, scale.runs
    mean = runs.y.mean()
    std = runs.y.std() or 1.0
    return replace(
        scale,
        link=replace(link, centre=link.centre + link.scale * mean, scale=link.scale * std),
        runs=replace(runs, y=(runs.y - mean) / std, noises=runs.known_noises / std**2),
    )
