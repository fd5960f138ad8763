"""The CRAN functions that fit models: the RKHS group lasso and the ridge group sparse estimator.

They follow Kamari, Huet and Taupin (2019). Each checks its arguments, and leaves the fitting to a `CranProblem`.
"""

from math import inf, sqrt
from typing import Any

import numpy as np

from rkhsmetamod._messages import warn
from rkhsmetamod._threads import engine
from rkhsmetamod.models.rkhs.solver.cran_rule import Progress

from . import arguments
from .kv import read_kv, read_spectra, spectra_of
from .lists import Record
from .models import read_fits
from .problem import DEFAULT_MAX_ITER, CranProblem
from .space import require_room

_LARGEST_RAT = 1000  # R's limit


@engine()
def mu_max(Y: Any, matZ: Any) -> float:
    """Return the least `mu` at which `RKHSgrplasso` gives the empty model.

    Parameters
    ----------
    Y
        The n responses.
    matZ
        ``Kv["kv"]``, from `calc_Kv`.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import RKHSgrplasso, calc_Kv, mu_max
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> Y = X[:, 0] + 2 * X[:, 1]
    >>> Kv = calc_Kv(X, "matern", 2, verbose=False)
    >>> top = mu_max(Y, Kv["kv"])
    >>> [RKHSgrplasso(Y, Kv, factor * top)["Nsupp"] for factor in (1.01, 0.99)]
    [[], ['v2.']]
    """
    grams, _ = read_spectra(matZ, "matZ")
    return CranProblem(Y, grams, [], "matZ").mu_max()


@engine()
def RKHSgrplasso(Y: Any, Kv: Any, mu: float, maxIter: int = DEFAULT_MAX_ITER, verbose: bool = False) -> Record:
    """Fit the group lasso: minimise SCR / sqrt(n) + mu sum(Norm.H).

    SCR is the sum of squared residuals, and Norm.H holds each term's norm in the kernel's Hilbert space.

    Parameters
    ----------
    Y
        The n responses.
    Kv
        The result of `calc_Kv`, or a mapping of the same form.
    mu
        The penalty mu_g, on the scale of `mu_max`.
    maxIter
        The number of sweeps after which the fit counts as unconverged, and warns.
    verbose
        Print a line for each sweep.

    Returns
    -------
    dict
        It has ``intercept``, ``teta``, ``fit.v``, ``fitted``, ``Norm.H``, ``supp`` (counting from 1), ``Nsupp``,
        ``SCR``, ``crit``, ``MaxIter``, ``convergence``, ``RelDiffCrit`` and ``RelDiffPar``.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import RKHSgrplasso, calc_Kv
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> Y = X[:, 0] + 2 * X[:, 1]
    >>> Kv = calc_Kv(X, "matern", 2, verbose=False)
    >>> RKHSgrplasso(Y, Kv, 0.01)["Nsupp"]
    ['v1.', 'v2.']
    """
    mu = arguments.scalar(mu, "mu", infinite=True)
    max_iter = arguments.whole(maxIter, "maxIter", zero=True)
    grams, names = read_kv(Kv)
    problem = CranProblem(Y, grams, names, "Kv", verbose)
    progress = problem.run_lasso(mu, max_iter, uncounted_sweep=True)
    return problem.lasso_fit(mu, progress)


@engine()
def pen_MetMod(
    Y: Any,
    Kv: Any,
    gamma: Any,
    mu: Any,
    resg: Any,
    gama_v: Any,
    mu_v: Any,
    maxIter: int = DEFAULT_MAX_ITER,
    verbose: bool = False,
    calcStwo: bool = False,
) -> list[Record]:
    """Fit the ridge group sparse model for each `mu` and `gamma`.

    It minimises SCR + sqrt(n) gamma sum(gama_v Norm.n) + n mu sum(mu_v Norm.H). SCR is the sum of squared residuals,
    Norm.n holds the Euclidean norm of each term's values, and Norm.H each term's norm in the kernel's Hilbert space.

    Parameters
    ----------
    Y, Kv, maxIter, verbose
        As for `RKHSgrplasso`.
    gamma
        The penalties on the terms' empirical norms.
    mu
        The penalties on the terms' Hilbert norms: mu_g / sqrt(n).
    resg
        Fits from `RKHSgrplasso`. ``resg[i]`` is the start for ``mu[i]``; further ones are ignored.
    gama_v, mu_v
        Each group's weight in the penalty `gamma` and in the penalty `mu`, or 0 for equal weights. An infinite weight
        keeps a group out.
    calcStwo
        After step 1, which sweeps the start's groups only, go on over all groups.

    Returns
    -------
    list
        Mappings with ``mu``, ``gamma`` and ``Meta-Model``, gamma varying fastest.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import RKHSgrplasso, calc_Kv, pen_MetMod
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> Y = X[:, 0] + 2 * X[:, 1]
    >>> Kv = calc_Kv(X, "matern", 2, verbose=False)
    >>> start = RKHSgrplasso(Y, Kv, 0.01)
    >>> res = pen_MetMod(Y, Kv, [0.01, 0.8], [0.01 / 40**0.5], [start], 0, 0)
    >>> [model["Meta-Model"]["Nsupp"] for model in res]
    [['v1.', 'v2.'], ['v2.']]
    """
    gammas = arguments.bounded(gamma, "gamma", zero=True, infinite=True)
    mus = arguments.bounded(mu, "mu", zero=False, infinite=True)
    max_iter = arguments.whole(maxIter, "maxIter", zero=True)
    second_step = arguments.flag(calcStwo, "calcStwo")
    grams, names = read_kv(Kv)
    require_room(len(names), grams.n, len(mus) * len(gammas))
    problem = CranProblem(Y, grams, names, "Kv", verbose)
    gamma_weights, mu_weights = arguments.penalty_weights(gama_v, mu_v, names)
    fits = read_fits(resg, "resg", most=len(mus))
    if len(fits) < len(mus):
        raise ValueError(f"resg must hold a fit for each of the {len(mus)} values of mu; it holds {len(fits)}")
    starts = [problem.starting_point(fit) for fit in fits]
    return [
        problem.ridge_model(start, one_mu, one_gamma, gamma_weights, mu_weights, max_iter, second_step)
        for one_mu, start in zip(mus.tolist(), starts, strict=True)
        for one_gamma in gammas.tolist()
    ]


@engine()
def RKHSMetMod(Y: Any, X: Any, kernel: str, Dmax: int, gamma: Any, frc: Any, verbose: bool = False) -> list[Record]:
    """Fit a model for each `gamma` and each mu_g = mu_max / `frc`.

    At each mu_g it fits the group lasso, as `RKHSgrplasso` does, and from there the ridge fits of `pen_MetMod`.

    Parameters
    ----------
    Y
        The n responses.
    X, kernel, Dmax
        As for `calc_Kv`.
    gamma
        The penalties on the terms' empirical norms. 0 gives the group lasso.
    frc
        The divisors of `mu_max`.
    verbose
        Print a line for each sweep.

    Returns
    -------
    list
        Mappings with ``mu``, ``gamma`` and ``Meta-Model``, gamma varying fastest. As in R, ``mu`` is mu_g where gamma
        is 0, and mu_g / sqrt(n) elsewhere.

    References
    ----------
    H. Kamari, S. Huet and M.-L. Taupin (2019), *RKHSMetaMod: an R package to estimate the Hoeffding decomposition of
    an unknown function by solving RKHS ridge group sparse optimization problem*.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import RKHSMetMod
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> Y = X[:, 0] + 2 * X[:, 1]
    >>> res = RKHSMetMod(Y, X, "matern", 2, gamma=0, frc=[2, 100])
    >>> [model["Meta-Model"]["Nsupp"] for model in res]
    [['v2.'], ['v1.', 'v2.']]
    """
    gammas = arguments.bounded(gamma, "gamma", zero=True, infinite=True)
    divisors = arguments.bounded(frc, "frc", zero=True)
    problem = _problem_from_design(Y, X, kernel, Dmax, verbose, n_models=len(gammas) * len(divisors))
    largest_mu = problem.mu_max()
    if largest_mu == 0:
        warn("Y is constant, so every model is empty. Check that Y is the right column.")
    models = []
    for divisor in divisors.tolist():
        mu_g = largest_mu / divisor if divisor else inf
        progress = problem.run_lasso(mu_g)
        models += problem.models_at(mu_g, progress, gammas)
    return models


@engine()
def grplasso_q(Y: Any, Kv: Any, q: int, rat: float, Num: int) -> Record:
    """Search by bisection for a group lasso fit with exactly `q` groups.

    Parameters
    ----------
    Y, Kv
        As for `RKHSgrplasso`.
    q
        The number of groups wanted.
    rat
        mu_max / rat is the least penalty tried; from 1 to 1000.
    Num
        At most Num + 1 midpoints are tried, and then the least penalty.

    Returns
    -------
    dict
        It has ``mus`` and ``qs``, the penalties tried and their numbers of groups, and ``mu`` and ``res``, the last
        penalty and its fit. If no penalty gives `q` groups, it raises ValueError.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import calc_Kv, grplasso_q
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> Y = X[:, 0] + 2 * X[:, 1]
    >>> Kv = calc_Kv(X, "matern", 2, verbose=False)
    >>> grplasso_q(Y, Kv, q=2, rat=100, Num=10)["res"]["Nsupp"]
    ['v1.', 'v2.']
    """
    grams, names = read_kv(Kv)
    problem = CranProblem(Y, grams, names, "Kv")
    mus, counts, progress = _bisect_for_groups(problem, q, "q", rat, Num)
    return Record(mus=np.array(mus), qs=np.array(counts), mu=mus[-1], res=problem.lasso_fit(mus[-1], progress))


@engine()
def RKHSMetMod_qmax(
    Y: Any, X: Any, kernel: str, Dmax: int, gamma: Any, qmax: int, rat: float, Num: int, verbose: bool = False
) -> Record:
    """Fit a model with at most `qmax` groups for each `gamma`.

    It searches for a group lasso fit with exactly `qmax` groups, as `grplasso_q` does. The ridge fits start from that
    one, and may drop some of its groups.

    Parameters
    ----------
    Y, X, kernel, Dmax, gamma, verbose
        As for `RKHSMetMod`.
    qmax, rat, Num
        As `q`, `rat` and `Num` of `grplasso_q`.

    Returns
    -------
    dict
        It has ``mus`` (divided by sqrt(n)), ``qs``, and ``MetaModel``, a list as from `RKHSMetMod`.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import RKHSMetMod_qmax
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> Y = X[:, 0] + 2 * X[:, 1]
    >>> res = RKHSMetMod_qmax(Y, X, "matern", 2, gamma=0, qmax=1, rat=100, Num=10)
    >>> res["MetaModel"][0]["Meta-Model"]["Nsupp"]
    ['v2.']
    """
    gammas = arguments.bounded(gamma, "gamma", zero=True, infinite=True)
    problem = _problem_from_design(Y, X, kernel, Dmax, verbose, n_models=len(gammas))
    mus, counts, progress = _bisect_for_groups(problem, qmax, "qmax", rat, Num)
    models = problem.models_at(mus[-1], progress, gammas)
    return Record(mus=np.array(mus) / sqrt(problem.n), qs=np.array(counts), MetaModel=models)


def _problem_from_design(Y: Any, X: Any, kernel: Any, Dmax: Any, verbose: Any, n_models: int) -> CranProblem:
    """Return the problem for a function that is given X and no Kv, having checked that `n_models` fit in memory."""
    spectra = spectra_of(X, kernel, Dmax)
    grams, _ = read_spectra(spectra, "X")
    require_room(len(grams), grams.n, n_models)
    return CranProblem(Y, grams, list(spectra), "X", verbose)


def _bisect_for_groups(
    problem: CranProblem, q: Any, name: str, rat: Any, Num: Any
) -> tuple[list[float], list[int], Progress]:
    """Search [mu_max / `rat`, mu_max] for a lasso fit with exactly `q` groups, and leave the problem at that fit.

    Return the values of mu_g that were tried, the number of groups at each, and how the last fit's iteration ended.
    As in R, it tries up to `Num` + 1 midpoints and then the lower end. `name` is what messages call the argument `q`.
    """
    wanted = arguments.whole(q, name, zero=True)
    ratio = arguments.scalar(rat, "rat")
    most_midpoints = arguments.whole(Num, "Num", zero=True) + 1
    if not 1 <= ratio <= _LARGEST_RAT:
        raise ValueError(f"rat must be from 1 to {_LARGEST_RAT}; got {ratio:g}")
    if wanted > len(problem.names):
        raise ValueError(f"{name} is {wanted}, but there are only {len(problem.names)} groups")
    high = problem.mu_max()
    if high == 0:
        raise ValueError(f"Y is constant, so no penalty gives {wanted} groups")
    least_mu = high / ratio
    low = least_mu
    mus: list[float] = []
    counts: list[int] = []
    while least_mu not in mus:
        middle = (low + high) / 2
        can_bisect = len(mus) < most_midpoints and low < middle < high
        mu_g = middle if can_bisect else least_mu
        progress = problem.run_lasso(mu_g)
        n_groups = len(problem.descent.sweeper.support())
        mus.append(mu_g)
        counts.append(n_groups)
        if n_groups == wanted:
            return mus, counts, progress
        if n_groups > wanted:
            low = mu_g
        else:
            high = mu_g
    remedy = "rat" if max(counts) < wanted else "Num"
    raise ValueError(
        f"no penalty gave {name} = {wanted} groups; those tried gave {sorted(set(counts))}. "
        f"Raise {remedy}, or ask for one of those."
    )
