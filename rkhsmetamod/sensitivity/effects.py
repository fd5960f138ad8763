"""A metamodel's mean as one input varies, or two."""

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import engine
from rkhsmetamod.models.metamodel import Metamodel


def main_effect(model: Metamodel, a: int, grid: Floats) -> Floats:
    """Without the intercept."""
    positions = np.zeros((len(grid), len(model.inputs_)))
    positions[:, a] = grid
    return model._sum_of_terms(positions, [(a,)])


@engine()
def pair_surface(model: Metamodel, a: int, b: int, grids: list[Floats]) -> Floats:
    """With the intercept: a column for each position of input a, and a row for each of b."""
    positions = np.zeros((len(grids[0]) * len(grids[1]), len(model.inputs_)))
    positions[:, a], positions[:, b] = (mesh.ravel() for mesh in np.meshgrid(*grids))
    surface = model.intercept_ + model._sum_of_terms(positions, [(a,), (b,), (min(a, b), max(a, b))])
    return surface.reshape(len(grids[1]), -1)
