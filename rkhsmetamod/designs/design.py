"""`design`: where to run the simulator, at first or in addition."""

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
from rkhsmetamod.campaign.acquisition.space_filling import MOST_POOL, fill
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


def design(inputs: Any, n: int, X: Any = None, y: Any = None, *, random_state: int | None = 0) -> pd.DataFrame:
    """A table of settings to run, which cover the inputs' laws evenly.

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
    X = None if X is None else read_table(X, "X")
    region = Region.declared(inputs) if X is None or not len(X) else _region_of(inputs, X)
    d, runs = len(region.laws), region.read([] if X is None else X, "X")[1]
    require_memory((32 + 400 * bool(len(runs))) * n * d, f"A design of {n:,} runs", "Lower n.")
    rng = np.random.default_rng(None if seed is None else [seed, len(runs)])
    with engine():
        if not len(runs):
            positions = region.under_laws(_hypercube(n, d, rng))
            # With levels alone, a hypercube may repeat one combination and miss another.
            if 4 * n > MOST_POOL or not is_repeat(positions).any():
                return region.table(positions)
        region.check_reach(runs)
        weights = None if y is None or not len(runs) else importance(region, runs, _outputs(y, X, region), rng)
        pool = region.under_laws(_sobol(max(4 * n, min(MOST_POOL, 512 + 32 * n)), d, rng))
        runs = runs[~is_repeat(runs)]
        return region.table(pool[fill(region, runs, pool, n, weights)])


def _region_of(inputs: Any, X: Any) -> Region:
    """A declared law need not hold the runs so far, since a study may narrow its ranges."""
    labels = column_labels(X)
    if labels is None and isinstance(inputs, Mapping) and not is_salib_problem(inputs) and len(inputs) == X.shape[1]:
        labels = list(inputs) if all(isinstance(name, str) for name in inputs) else None
    names = input_names(inputs, labels, X.shape[1])
    laws = read_inputs(inputs, names)
    if unknown := [a for a, law in enumerate(laws) if not isinstance(law, InputLaw)]:
        left_out = [names[a] for a in unknown if laws[a] is None]
        is_partial = isinstance(inputs, Mapping) and 0 < len(left_out) < len(inputs)
        if is_partial and (left_out := [name for name in left_out if name not in inputs]):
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
    guessed = [(law, x) for law, (_, x) in zip(region.laws, pd.DataFrame(X).items(), strict=True) if law.inferred]
    columns = []
    for output in split_outputs(y, len(X)):
        if copies := [law.name for law, x in guessed if np.array_equal(x, output.cells)]:
            raise ValueError(f"X holds the output, as {copies[0]}; leave that column out of it")
        columns.append(output.values("put NaN in its place", any_two_values=True))
    return np.column_stack(columns)


def _hypercube(n: int, d: int, rng: np.random.Generator) -> Floats:
    """Each column has one point in each of n equal strata, clear of the edges, so that rounding leaves it there."""
    if n > _MOST_OPTIMISED:
        points = _sobol(n, d, rng)
    else:
        points = qmc.LatinHypercube(d, optimization="random-cd" if min(n, d) > 1 else None, seed=rng).random(n)
    return np.asarray((points.argsort(axis=0).argsort(axis=0) + 0.1 + 0.8 * (n * points % 1)) / n)


def _sobol(n: int, d: int, rng: np.random.Generator) -> Floats:
    return np.asarray(qmc.Sobol(d, seed=rng).random_base2(int(np.ceil(np.log2(n))))[:n])
