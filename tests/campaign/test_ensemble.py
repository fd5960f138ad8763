"""The default belief's kernels, sampler and mixture, against formulae and enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from rkhsmetamod._ext.ensemble import LEVEL_VARIANCE, PRIOR_DEGREES, HyperparameterChain
from rkhsmetamod.campaign.acquisition.knowledge_gradient import Normal
from rkhsmetamod.campaign.beliefs.ensemble.belief import EnsembleBelief
from rkhsmetamod.campaign.beliefs.ensemble.feature_map import FeatureMap
from rkhsmetamod.campaign.beliefs.ensemble.prior import ProcessPrior
from rkhsmetamod.campaign.beliefs.ensemble.warp import OutputWarp
from rkhsmetamod.campaign.region import Region

REGION = Region.declared({"a": (0, 1), "b": (0, 1), "metal": ["Ni", "Pd", "Pt"]})
FEATURES = FeatureMap(REGION)
X = REGION.random_positions(9, np.random.default_rng(0))
Z = np.array([-2.5, 0.3, -0.4, 1.2, -6, 0.1, -1, 0.8, -0.2])
REPEATS = np.array([1.0, 3, 1, 1, 2, 1, 1, 1, 1])


def kernel(prior, left, right):
    total, squares = np.full((len(left), len(right)), prior.constant_variance), 0
    for a, (line, additive, rate) in enumerate(prior.weights.T):
        u, v = left[:, a, None], right[:, a]
        if a == 2:
            total, squares = total + (line + additive) * np.where(u == v, 1, -0.5), squares + rate * 0.49 * (u != v)
            continue
        legendre = [(2 * k + 1) * (p := np.polynomial.Legendre.basis(k, [0, 1]))(u) * p(v) for k in (1, 2)]
        cosines = [2 * np.cos(k * np.pi * u) * np.cos(k * np.pi * v) for k in range(3, 9)]
        total += line * legendre[0] + additive * np.tensordot(
            [0.3, 0.35, 0.15, 0.1, 0.05, 0.03, 0.013, 0.007], legendre + cosines, 1
        )
        squares = squares + rate * (u - v) ** 2
    r = np.sqrt(squares)
    correlation = np.exp(-squares / 5) if prior.is_gaussian else (1 + r + squares / 3) * np.exp(-r)
    return total + prior.stationary_variance * correlation + prior.nugget * (left[:, None] == right).all(axis=2)


def chain_of(priors, counts=(0.0, 0, 0, 0), noise=-1.0):
    points, lower = FEATURES(X), np.tril_indices(len(X))
    pieces = np.array([[matrix[lower] for matrix in FEATURES.matrices_of_input(points, a)] for a in range(3)])
    scores, on = np.zeros(14), np.ones(11, np.uint8)
    return (
        HyperparameterChain(pieces, Z, REPEATS, 0.4, noise, np.array(priors), np.array(counts), scores, on),
        scores,
        on,
    )


def draws(rng, count):
    size = (count, 14)
    return np.stack(
        [rng.standard_t(PRIOR_DEGREES, size).clip(-8, 8), rng.normal(size=size), *-rng.exponential(size=(2, *size))], 1
    )


def log_likelihood(chain):
    """Of the chain's state, but for a constant: the means are normal once warped, and the scatter is a chi-square."""
    (linear, additive, kriging, nugget, noise, warp, rate, gaussian), (weights, rates), variance = chain.state()
    parts = np.array([linear * weights, additive * weights, rate * rates])
    prior = ProcessPrior(FEATURES, parts, kriging, bool(gaussian), LEVEL_VARIANCE * variance, nugget, noise)
    scale = OutputWarp(0, 1, warp)
    warped = scale.latent(Z)
    slopes = (scale.latent(Z + 1e-6) - scale.latent(Z - 1e-6)) / 2e-6
    law = stats.multivariate_normal(
        np.full(9, warped.mean()), kernel(prior, X, X) + np.diag(noise * slopes**2 / REPEATS)
    )
    return law.logpdf(warped) + np.log(slopes).sum() + stats.chi2.logpdf(0.4, 3, scale=noise)


@pytest.mark.parametrize("is_gaussian", [False, True])
def test_the_kernel(is_gaussian):
    prior = ProcessPrior(FEATURES, np.array([[0.5, 0, 2], [0, 1.5, 0.3], [20, 3, 5]]), 1.7, is_gaussian, 2.0, 0.2, 0)
    others = np.vstack([X[:2], REGION.random_positions(5, np.random.default_rng(1))])
    assert prior.covariance(FEATURES(X), FEATURES(others)) == pytest.approx(kernel(prior, X, others))
    assert prior.variance(FEATURES(others)) == pytest.approx(kernel(prior, others, others).diagonal())


def test_the_likelihood_in_every_state_that_the_chain_visits():
    chain, _, on = chain_of(
        [(0.0, 0.5, 0)] * 4 + [(-2, 0.5, np.inf), (0, 0.5, 0), (3, 0.5, np.inf), (0, 0, 0)] + [(0, 0.5, 0)] * 2
    )
    gaps, states = [], set()
    for sweep in draws(np.random.default_rng(0), 40):
        chain.sweep(0.3, sweep)
        gaps.append(chain.log_likelihood - log_likelihood(chain))
        states.add(on.tobytes())
    assert len(states) > 20
    assert np.ptp(gaps) < 1e-5


def test_the_chain_weighs_kernels_and_inputs_by_their_evidence():
    """With every size fixed, the 64 states can be listed."""
    odds, counts = np.array([-0.5, 0.3, 1]), [-1.0, 0, -0.5, 0.4]
    priors = [(0.0, 0, value) for value in odds] + [(-1, 0, np.inf), (-2, 0, np.inf), (0, 0, np.inf), (3, 0, np.inf)]
    chain, _, on = chain_of([*priors, (0, 0, np.inf), (0, 0, 0), (0, 0, 0)], counts)
    free, states, logs = [0, 1, 2, 8, 9, 10], np.array(list(product([0, 1], repeat=6))), []
    for state in states:
        on[free] = state
        chain.sweep(1, np.stack([np.zeros(14), np.zeros(14), *np.full((2, 14), np.inf)]))  # it accepts no move
        logs.append(log_likelihood(chain) + odds @ state[:3] + counts[state[3:].sum()])
    visits = []
    for sweep in draws(np.random.default_rng(0), 6000):
        chain.sweep(1, sweep)
        visits.append(on[free])
    assert np.mean(visits, axis=0) == pytest.approx(softmax(logs) @ states, abs=0.03)


def test_at_inverse_temperature_zero_the_scores_follow_their_prior():
    chain, scores, _ = chain_of([(0.0, 0.5, np.inf)] * 10)
    visits = []
    for sweep in draws(np.random.default_rng(0), 6000):
        chain.sweep(0, sweep)
        visits.append(scores[:7].copy())
    levels = [0.1, 0.3, 0.5, 0.7, 0.9]
    assert np.quantile(visits, levels) == pytest.approx(stats.t.ppf(levels, PRIOR_DEGREES), abs=0.08)


def test_the_belief_has_the_moments_of_its_processes_mixture():
    belief, new = (
        EnsembleBelief(REGION, X, Z, 0.05, 0, may_warp=False),
        REGION.random_positions(30, np.random.default_rng(2)),
    )
    unit, means, second = belief.posterior.warp.unit, [], 0
    for prior in (process.prior for process in belief.posterior.processes):
        gain = np.linalg.solve(kernel(prior, X, X) + 0.05 / unit**2 * np.eye(9), kernel(prior, X, new)).T
        means.append(Z.mean() + gain @ (Z - Z.mean()))
        second += unit**2 * (kernel(prior, new, new) - gain @ kernel(prior, X, new)) + np.outer(means[-1], means[-1])
    mean = np.mean(means, axis=0)
    covariance, view = second / len(means) - np.outer(mean, mean), belief.at(new)
    assert view.mean() == pytest.approx(mean, abs=1e-5)
    assert view.variances() == pytest.approx(covariance.diagonal(), rel=1e-5)
    assert view.log_values() == pytest.approx(Normal(mean, covariance).log_values(0.05), abs=1e-3)


@pytest.mark.parametrize("warp", [0, 1e-9, 0.7, 1e4])
def test_a_scale_can_be_undone(warp):
    scale = OutputWarp(0.2, 3, warp)
    assert scale.output(scale.latent(Z)) == pytest.approx(Z)
