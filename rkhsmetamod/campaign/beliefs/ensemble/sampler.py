"""The prior on the default belief's hyperparameters, and a sample from their posterior by MCMC.

Each part of the kernel in `prior.py`, and each input, has a spike-and-slab prior: it is either switched off, or has a
size whose logarithm follows Student's law. The Metropolis chain itself is `HyperparameterChain`, in
`_ext/ensemble.pyx`. This module states the prior, sets the chain's schedule, and reads its states.

The first half of the chain is burn-in, in which the likelihood is tempered at first so that the chain does not stick
near its start. The output's warp is then held, so that all the processes that are kept share one latent scale.
"""

from dataclasses import dataclass
from math import inf, log
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logit

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.ensemble import LEVEL_VARIANCE, PRIOR_DEGREES, HyperparameterChain
from rkhsmetamod._memory import require_memory

from .feature_map import FeatureMap, SettingFeatures
from .prior import ProcessPrior


class Hyperprior(NamedTuple):
    """The prior of one hyperparameter."""

    median: float  # if it is switched on. A variance is given as a share of the results' variance
    log_scale: float  # the scale of its logarithm
    probability: float  # that it is switched on


# These are broad, and were checked on other problems than the manual's. Their order is the one that the chain reads.
HYPERPRIORS = {
    "linear": Hyperprior(0.4, 1.2, 0.4),
    "additive": Hyperprior(0.4, 1.2, 0.4),
    "stationary": Hyperprior(0.6, 1.0, 0.7),
    "nugget": Hyperprior(0.03, 1.6, 0.5),
    "noise": Hyperprior(0.03, 1.6, 0.5),
    "warp": Hyperprior(1.0, 1.2, 0.4),
    "rate": Hyperprior(40.0, 1.0, 1.0),  # a length scale of 0.35 of the range, times the root of the number of inputs
    "gaussian": Hyperprior(1.0, 0.0, 0.4),  # only a switch: the Gaussian correlation in place of the Matern
    "input weight": Hyperprior(1.0, 1.0, 1.0),  # each input's factor on the linear and additive variances
    "input rate": Hyperprior(1.0, 1.0, 1.0),  # each input's factor on the rate, which makes the kernel ARD
}
_ROW = {name: row for row, name in enumerate(HYPERPRIORS)}
_N_SHARED = _ROW["input weight"]  # the hyperparameters before this one belong to no single input
_ALL_INPUTS_MATTER = 0.3  # the prior's extra probability of that, since people vary what they expect to matter
_FIRST_NUGGET = 0.01  # until the runs say something: small, but it leaves every untried setting a little uncertain

# The chain holds each hyperparameter as a standard score under its prior.
_STEP_SIZES = np.array([1.2, 0.4, 0.12])  # on the scores; which one suits depends on how much the runs say
_LARGEST_SCORE = 8  # the chain refuses any larger one, so that nothing overflows
_FEW_INPUTS = 12  # with no more, the chain starts with every input switched on, and otherwise with none
_TEMPERED_RUNS = 6  # the chain starts under a likelihood that weighs only as much as this many runs
_N_PROCESSES = 12  # kept from the chain. More would average better, but a suggestion's cost grows with them

# The chain's length trades the time of a suggestion against how well it mixes. A sweep tries every hyperparameter.
_LIKELIHOOD_BUDGET = 2500  # evaluations of the likelihood
_FEWEST_SWEEPS = 48  # so the processes that are kept from the second half are two sweeps apart
_MOST_SWEEPS = 160
_TYPICAL_INPUTS_ON = 8  # only for estimating what a sweep costs


@dataclass(frozen=True)
class HyperparameterSample:
    priors: list[ProcessPrior]  # one for each state that was kept
    warp_strength: float  # which all of them share
    inclusion: Floats  # each input's posterior probability of mattering


def typical_prior(feature_map: FeatureMap, noise: float) -> HyperparameterSample:
    """Return the sample to use while the runs say nothing: one Matern process, in which all inputs count alike."""
    region = feature_map.region
    varies = np.isin(np.arange(len(region.laws)), region.varying)
    weights = np.outer([0, 0, HYPERPRIORS["rate"].median], varies) / max(1, varies.sum())
    prior = ProcessPrior(feature_map, weights, nugget=_FIRST_NUGGET, noise=noise)
    return HyperparameterSample([prior], warp_strength=0, inclusion=varies / 2)


def sample_hyperparameters(
    feature_map: FeatureMap,
    runs: SettingFeatures,
    *,
    means: Floats,
    counts: Floats,
    sum_of_squares: float,
    noise: float | None,
    may_warp: bool,
    rng: np.random.Generator,
) -> HyperparameterSample:
    """Run the chain, and return some states from its second half.

    `runs` are the distinct settings. Each was run `counts` times, with the mean result `means`, and `sum_of_squares`
    is the scatter of all the runs about those means. `noise` is a run's variance, or None to sample it too. All of
    these are standardised, but not yet warped.
    """
    inputs = np.unique(feature_map.inputs)  # the chain sees only the inputs that vary
    d = len(inputs)
    # The chain updates these two arrays in place. Each input has two scores, for its weight and rate, and one switch.
    scores = np.zeros(_N_SHARED + 2 * d)
    is_on = np.ones(_N_SHARED + d, np.uint8)
    is_on[_ROW["warp"]] = False
    is_on[_N_SHARED:] = d <= _FEW_INPUTS
    chain = HyperparameterChain(
        _packed_matrices(feature_map, runs, inputs),
        means,
        counts,
        sum_of_squares,
        -1 if noise is None else noise,
        _hyperprior_table(is_noise_given=noise is not None),
        _log_prior_of_subsets(d),
        scores,
        is_on,
    )

    n_sweeps = _number_of_sweeps(d)
    burn_in = n_sweeps // 2
    draws = _random_draws(n_sweeps, len(scores), rng)
    likelihood_powers = np.geomspace(min(1, _TEMPERED_RUNS / len(means)), 1, 2 * burn_in // 3)
    kept = set(np.linspace(n_sweeps - 1, burn_in, _N_PROCESSES, endpoint=False).round().astype(int).tolist())

    priors = []
    warp_strength = 0.0
    inclusion = np.zeros(len(feature_map.region.laws))
    for sweep in range(n_sweeps):
        power = likelihood_powers[min(sweep, len(likelihood_powers) - 1)]
        chain.sweep(power, draws[sweep], may_warp and sweep < burn_in)
        has_effects = is_on[: _ROW["stationary"] + 1].any()  # with these three parts off, no input matters
        if sweep >= burn_in and has_effects:
            inclusion[inputs] += is_on[_N_SHARED:] / (n_sweeps - burn_in)
        if sweep in kept:
            prior, warp_strength = _current_state(chain, feature_map, inputs)
            priors.append(prior)
    return HyperparameterSample(priors, warp_strength, inclusion.clip(0, 1))


def _packed_matrices(feature_map: FeatureMap, runs: SettingFeatures, inputs: Indices) -> Floats:
    """Return the lower triangles of each input's three matrices, in an array of shape (inputs, 3, pairs of runs)."""
    lower = np.tril_indices(len(runs))
    d, n_pairs = len(inputs), len(lower[0])
    require_memory(24 * d * n_pairs, f"A campaign on {d:,} inputs", "Use belief='sparse', or fewer inputs.")
    packed = np.empty((d, 3, n_pairs))
    for row, a in enumerate(inputs):
        packed[row] = [matrix[lower] for matrix in feature_map.matrices_of_input(runs, a)]
    return packed


def _hyperprior_table(is_noise_given: bool) -> Floats:
    """Return a row for each hyperparameter: the centre and scale of its logarithm, and the log odds that it is on."""
    table = np.array([(log(median), scale, logit(chance)) for median, scale, chance in HYPERPRIORS.values()])
    if is_noise_given:
        table[_ROW["noise"], 1:] = 0, inf  # it never moves, and is always on
    return table


def _log_prior_of_subsets(d: int) -> Floats:
    """Return, for k from 0 to d, the log prior that one given set of k inputs is the set that matters.

    It leaves out a constant, log d!, which the chain does not need.
    """
    k = np.arange(d + 1)
    # The probability that k inputs matter peaks at two, and then falls only like k^-1.5. So a handful is the likeliest
    # number however many inputs there are, and the runs can still insist on more.
    probabilities = (k + 0.3) ** 2 / (k + 2) ** 3.5
    probabilities *= (1 - _ALL_INPUTS_MATTER) / probabilities.sum()
    probabilities[-1] += _ALL_INPUTS_MATTER
    return np.asarray(np.log(probabilities) + gammaln(k + 1) + gammaln(d - k + 1))


def _number_of_sweeps(d: int) -> int:
    """Return how many sweeps of the sampler fit in the budget of likelihood evaluations, with `d` inputs.

    A sweep switches and moves each shared hyperparameter, switches each input, and twice moves any that is on.
    """
    evaluations = 2 * _N_SHARED + d + 2 * min(d, _TYPICAL_INPUTS_ON)
    return int(np.clip(_LIKELIHOOD_BUDGET / evaluations, _FEWEST_SWEEPS, _MOST_SWEEPS))


def _random_draws(n_sweeps: int, n_scores: int, rng: np.random.Generator) -> Floats:
    """Return all the random numbers that the chain needs, in an array of shape (sweeps, 4, scores)."""
    size = (n_sweeps, n_scores)
    fresh_scores = rng.standard_t(PRIOR_DEGREES, size).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    steps = rng.standard_normal(size) * rng.choice(_STEP_SIZES, size)
    log_uniforms = -rng.standard_exponential((2, *size))  # to accept or refuse a switch, and a step
    return np.stack([fresh_scores, steps, *log_uniforms], axis=1)


def _current_state(chain: HyperparameterChain, feature_map: FeatureMap, inputs: Indices) -> tuple[ProcessPrior, float]:
    """Return the process that the chain's state describes, and the strength of its warp."""
    shared, (input_weights, input_rates), results_variance = chain.state()
    linear, additive, stationary, nugget, noise, warp_strength, rate, gaussian = shared.tolist()
    weights = np.zeros((3, len(feature_map.region.laws)))
    weights[:, inputs] = linear * input_weights, additive * input_weights, (rate if stationary else 0) * input_rates
    constant = LEVEL_VARIANCE * results_variance
    return ProcessPrior(feature_map, weights, stationary, bool(gaussian), constant, nugget, noise), warp_strength
