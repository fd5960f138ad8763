"""Small smooth networks, for thresholds, tipping points and whatever else is not stationary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.network_training import Architecture, Targets, fit_network
from rkhsmetamod.models.blend.output_scales import OutputScale, best_scale, own_scale

# Unlike networks err differently, so their mean gains more.
_SHAPES: list[Architecture] = [((16, 16), False), ((12, 12), True), ((10, 10, 10), False), ((8, 8), False)]
_MORE_SHAPES: list[Architecture] = [((12, 12), False), ((8, 8, 8), True), ((8, 8, 8), False), ((8, 8), True)]
_LARGE_SHAPES: list[Architecture] = [((16, 16), False), ((12, 12, 12), False), ((16, 16), True)]
_FEW_RUNS, _MANY_RUNS = 300, 600  # a fold has four networks of each kind, then two, then one large one in all
_FIRST_ROWS, _GROWTH = 1000, 4  # most steps are taken on few rows, where they are cheap
_MOST_WEIGHTS = 800  # in the first layer, beyond which it narrows


def stages(n: int) -> list[tuple[int, int]]:
    """More steps gained nothing on tables of up to 200 runs, and halved the error at 800."""
    if n <= 1.5 * _FIRST_ROWS:
        return [(n, round(np.interp(n, [200, 800, 1500], [45, 110, 90])))]
    sizes = np.geomspace(_FIRST_ROWS, n, 1 + int(np.ceil(np.log(n / _FIRST_ROWS) / np.log(_GROWTH) - 0.1)))
    return [(round(size), round(np.interp(size, [1000, 4000, 16000, 10**6], [60, 35, 22, 12]))) for size in sizes]


def _ensemble(task: Task, scale: OutputScale, shapes: Sequence[Architecture]) -> MemberFit:
    # On all the runs, since those on a floor are fitted too.
    link = replace(scale.link, centre=scale.link.centre + scale.link.scale * scale.runs.y.mean())
    spread = scale.runs.y.std() or 1.0
    runs = replace(
        scale.runs, y=(scale.runs.y - scale.runs.y.mean()) / spread, noises=scale.runs.known_noises / spread**2
    )
    coordinates, targets = Coordinates.of(runs.axes), Targets(runs.y, scale.sides, runs.known_noises)
    growth, candidates = np.interp(np.log10(len(runs)), [3, 3.6, 5], [1, 1.2, 1.45]), []
    for seed, (widths, is_tanh) in enumerate(shapes, len(shapes) * task.fold + 100 * task.seed % 2**31):
        first, *others = (round(growth * width) for width in widths)
        shape = (int(np.clip(_MOST_WEIGHTS // len(coordinates.owners), 4, first)), *others), is_tanh
        network = fit_network(coordinates, runs.positions, targets, shape, seed, stages(len(runs)))
        candidates.append(MemberFit(network, "networks", network.noise + float(runs.known_noises.mean())))
    scale = replace(scale, link=replace(link, scale=link.scale * spread), runs=runs)
    return replace(scale.candidate(MemberFit.mean_of(candidates)), is_pooled=task.n_runs > _FEW_RUNS)


def _some(task: Task, shapes: Sequence[Architecture]) -> Sequence[Architecture]:
    return shapes if task.n_runs <= _FEW_RUNS else shapes[task.fold % 2 :: 2]


def fit(task: Task) -> MemberFit:
    if task.n_runs > _MANY_RUNS:  # they then learn a skewed output as it is, unless its small values must be right too
        scale = task.once(best_scale if task.is_over_decades else own_scale)
        return _ensemble(task, scale, [_LARGE_SHAPES[task.fold % len(_LARGE_SHAPES)]])
    return _ensemble(task, task.once(own_scale), _some(task, _SHAPES))


def fit_linked(task: Task) -> MemberFit:
    return (
        task.once(fit)
        if task.n_runs > _MANY_RUNS
        else _ensemble(task, task.once(best_scale), _some(task, _MORE_SHAPES))
    )
