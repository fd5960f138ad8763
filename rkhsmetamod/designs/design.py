"""`design`: where to run the simulator, at first or in addition (a space-filling design of experiments).

A first design is a Latin hypercube under the inputs' laws. Added runs are chosen from a pool of Sobol points, to fill
what the runs so far left unseen, by `campaign/acquisition/space_filling.py`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats
from rkhsmetamod._memory import require_memory
from rkhsmetamod._messages import some, warn
from rkhsmetamod._threads import engine
from rkhsmetamod.campaign.acquisition.space_filling import LARGEST_POOL, fill
from rkhsmetamod.campaign.arguments import read_table
from rkhsmetamod.campaign.region import Region
from rkhsmetamod.campaign.replicates import is_repeat
from rkhsmetamod.data.columns import column_labels, require_aligned
from rkhsmetamod.data.dask_chunks import in_memory
from rkhsmetamod.data.input_table import InputTable
from rkhsmetamod.data.output_cells import split_outputs
from rkhsmetamod.inputs.declared import input_names, is_salib_problem, read_inputs
from rkhsmetamod.inputs.laws import InputLaw

from .input_importance import importance

_MOST_OPTIMISED = 127  # beyond it, Sobol points are about as even as a hypercube that took seconds to improve
_STRATUM_MARGIN = 0.1  # of a stratum's width, kept clear at each edge, so that a rounded value stays in its stratum

# The pool that added runs are chosen from. A larger one covers the region more finely, at a cost of its size squared.
_POOL_BASE = 512
_POOL_PER_RUN = 32  # up to the largest pool that `fill` treats by variances
_LEAST_POOL_PER_RUN = 4  # even beyond that, there must be a choice

# Memory, for each run and each input.
_BYTES_FOR_HYPERCUBE = 32  # a few copies of the table
_BYTES_FOR_POOL = 400  # four points of the pool, with a dozen features each


def design(inputs: Any, n: int, X: Any = None, y: Any = None, *, random_state: int | None = 0) -> pd.DataFrame:
    """Return a table of settings to run, which cover the inputs' laws evenly.

    Parameters
    ----------
    inputs : dict, list or SALib problem
        Each input's law, as for `analyze`: a (low, high) pair, a SciPy distribution, or a list of levels.
        With `X`, what is left out is inferred from it.
    n : int
        How many runs to make, or to add.
    X : data frame or array, optional
        The inputs of the runs so far. The new runs fill what these left unseen.
    y : vector or table, optional
        Their results, with NaN for a run that has none. The inputs that matter are then covered the most finely.
    random_state : int or None
        Another seed gives another design.

    Returns
    -------
    pandas.DataFrame
        The new runs, in the inputs' own units.

    Examples
    --------
    >>> from rkhsmetamod import design
    >>> inputs = {"heat": (20, 80), "metal": ["Ni", "Pd"]}
    >>> first = design(inputs, 10)
    >>> int((first["metal"] == "Ni").sum())
    5
    >>> design(inputs, 4, X=first).shape
    (4, 2)

    References
    ----------
    M. D. McKay, R. J. Beckman and W. J. Conover (1979), Technometrics 21(2), on Latin hypercubes.
    J. Sacks, W. J. Welch, T. J. Mitchell and H. P. Wynn (1989), Statistical Science 4(4), on the mean variance.
    """
    n = parameters.count(n, "n")
    seed = None if random_state is None else parameters.count(random_state, "random_state", least=0)
    if X is None and y is not None:
        raise ValueError("y needs X, the inputs of the same runs")
    X, y = in_memory(X, y)
    require_aligned(X, y, "y")
    if X is not None:
        X = read_table(X, "X")
    region = Region.declared(inputs) if X is None or not len(X) else _region_of(inputs, X)
    _, runs = region.read([] if X is None else X, "X")
    d = len(region.laws)
    bytes_each = _BYTES_FOR_HYPERCUBE + (_BYTES_FOR_POOL if len(runs) else 0)
    require_memory(bytes_each * n * d, f"A design of {n:,} runs", "Lower n.")
    rng = np.random.default_rng(None if seed is None else [seed, len(runs)])
    with engine():
        if not len(runs):
            return region.table(_first_design(region, n, rng))
        region.warn_if_all_outside(runs)
        weights = None if y is None else importance(region, runs, _outputs(y, X, region), rng)
        return region.table(_added_runs(region, runs, n, weights, rng))


def _first_design(region: Region, n: int, rng: np.random.Generator) -> Floats:
    """Return the positions of a Latin hypercube.

    Where the inputs have only levels, a hypercube may repeat one combination and miss another. A small design is then
    chosen as added runs are.
    """
    positions = region.quantiles(_latin_hypercube(n, len(region.laws), rng))
    if _LEAST_POOL_PER_RUN * n <= LARGEST_POOL and is_repeat(positions).any():
        return _added_runs(region, positions[:0], n, None, rng)
    return positions


def _added_runs(region: Region, runs: Floats, n: int, weights: Floats | None, rng: np.random.Generator) -> Floats:
    """Return `n` positions that fill the gaps between `runs`, most finely in the inputs with the largest `weights`."""
    pool_size = max(_LEAST_POOL_PER_RUN * n, min(LARGEST_POOL, _POOL_BASE + _POOL_PER_RUN * n))
    pool = region.quantiles(_sobol(pool_size, len(region.laws), rng))
    return pool[fill(region, runs[~is_repeat(runs)], pool, n, weights)]


def _column_names(inputs: Any, X: Any) -> list[str]:
    """Return the names of X's columns. If it has none, a dict of `inputs` with one name for each gives them."""
    labels = column_labels(X)
    is_by_name = isinstance(inputs, Mapping) and not is_salib_problem(inputs)
    if labels is None and is_by_name and len(inputs) == X.shape[1] and all(isinstance(name, str) for name in inputs):
        labels = list(inputs)
    return input_names(inputs, labels, X.shape[1])


def _stray_columns(inputs: Any, undeclared: list[str]) -> list[str]:
    """Return the undeclared columns of X that may be no inputs at all: the few that a longer dict does not name."""
    if not isinstance(inputs, Mapping) or len(undeclared) >= len(inputs):
        return []
    return [name for name in undeclared if name not in inputs]


def _region_of(inputs: Any, X: Any) -> Region:
    """Return the region of the declared laws, with any law that is left out inferred from the runs so far, `X`.

    A declared law need not hold those runs, since a study may narrow its ranges.
    """
    names = _column_names(inputs, X)
    laws = read_inputs(inputs, names)
    unknown = [a for a, law in enumerate(laws) if not isinstance(law, InputLaw)]
    if unknown:
        left_out = _stray_columns(inputs, [names[a] for a in unknown if laws[a] is None])
        if left_out:
            warn(
                f"inputs does not name {some(left_out)}, so the new runs get values for it as for an input. If it is "
                "a result or a label, leave it out of X; if it is an input, give its law."
            )
        table = pd.DataFrame(X).set_axis(names, axis=1).iloc[:, unknown]
        inferred = InputTable(table, [laws[a] for a in unknown]).laws
        for a, law in zip(unknown, inferred, strict=True):
            laws[a] = law
    return Region([law for law in laws if isinstance(law, InputLaw)])


def _outputs(y: Any, X: Any, region: Region) -> Floats:
    """Return y with a column for each output, and NaN for a run with no result. Two words count as 0 and 1."""
    table = pd.DataFrame(X)
    undeclared = {law.name: table.iloc[:, a] for a, law in enumerate(region.laws) if law.inferred}
    if isinstance(y, Mapping):  # the runs are paired by position, whatever their labels
        y = {name: np.asarray(column) for name, column in y.items()}
    columns = []
    for output in split_outputs(y, len(X)):
        copies = [name for name, column in undeclared.items() if np.array_equal(column, output.cells)]
        if copies:
            raise ValueError(f"X holds the output, as {copies[0]}; leave that column out of it")
        columns.append(output.values("put NaN in its place", any_two_values=True))
    return np.column_stack(columns)


def _latin_hypercube(n: int, d: int, rng: np.random.Generator) -> Floats:
    """Return n points in the unit cube, such that each column has one value in each of n equal strata."""
    if n > _MOST_OPTIMISED:
        points = _sobol(n, d, rng)
    else:
        # "random-cd" swaps entries to lower the centred discrepancy, which needs two rows and two columns.
        points = qmc.LatinHypercube(d, optimization="random-cd" if min(n, d) > 1 else None, seed=rng).random(n)
    strata = points.argsort(axis=0).argsort(axis=0)
    within_stratum = n * points % 1
    return np.asarray((strata + _STRATUM_MARGIN + (1 - 2 * _STRATUM_MARGIN) * within_stratum) / n)


def _sobol(n: int, d: int, rng: np.random.Generator) -> Floats:
    """Return the first n points of a scrambled Sobol sequence. SciPy warns unless it is asked for a power of 2."""
    return np.asarray(qmc.Sobol(d, seed=rng).random_base2(int(np.ceil(np.log2(n))))[:n])
