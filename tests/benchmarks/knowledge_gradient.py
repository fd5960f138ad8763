"""Section 7.1 of Li, Liu and Powell: the opportunity cost of five policies. With --speed, the time of one step."""

import argparse
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import FIGURES, seconds, yardstick

from rkhsmetamod import KnowledgeGradient
from rkhsmetamod._threads import engine

POLICIES = {
    "default": {},
    "published": {"update": "published", "n_patterns": 4},
    "KGLin": {"prior_probability": 1},
    "exploration": {},
    "exploitation": {},
}


@dataclass
class Problem:
    """The opportunity cost is given as a percentage of `unit`."""

    candidates: np.ndarray
    truth: np.ndarray
    noise_sd: float
    budget: int
    unit: float
    options: dict


def linear(noise_share, rng):
    """Ten groups of ten features. The prior takes the eight groups that are zero to be like the two that are not."""
    centres, X = np.arange(11.0, 31), rng.random((100, 100))
    truth = X[:, :20] @ rng.normal(centres, 0.3 * centres)
    usual = np.r_[centres, np.full(80, centres.mean())]
    mean = np.r_[rng.normal(centres, 0.3 * centres), usual[20:]]
    options = {"input_groups": np.arange(100) // 10, "prior_mean": mean, "prior_covariance": (0.3 * usual) ** 2}
    return Problem(X, truth, noise_share * np.ptp(truth), 200, truth.max(), options)


def hidden(limits, features, centres, prior, noise_share, rng):
    """A test function's own features, among 200. The others are uniform over the range of its first input."""
    x = rng.uniform(-1, 1, (len(limits), 400)) * np.array(limits)[:, None]
    relevant, prior = np.column_stack(features(x)), np.array(prior)
    truth = relevant @ rng.normal(centres, 0.3 * np.abs(centres))
    others = 200 - len(prior)
    X = np.c_[relevant, rng.uniform(-limits[0], limits[0], (400, others))]
    variances = (0.3 * np.r_[prior, np.full(others, prior.mean())]) ** 2
    options = {"prior_mean": np.r_[prior, np.zeros(others)], "prior_covariance": variances}
    return Problem(X, truth, noise_share * np.ptp(truth), 50, np.ptp(truth), options)


def additive(rng):
    """The three-hump camel and three curves, among 100 inputs. The splines have the paper's four knots."""
    X = rng.random((400, 100))
    X[:, :2] = 10 * X[:, :2] - 5
    a, b, c, d, e = X[:, :5].T
    camel = 2 * a**2 - 1.05 * a**4 + a**6 / 6 + a * b + b**2
    truth = -(camel + 2 * np.sin(2 * np.pi * c) + 8 * (d - 0.5) ** 2 + 2 * np.exp(-3 * e))
    options = {"belief": "additive", "terms": [*range(100), (0, 1)], "df": 7}
    return Problem(X, truth, 0.2 * np.ptp(truth), 30, np.ptp(truth), options)


FUNCTIONS = {
    "Matyas": ([10, 10], lambda x: [*x**2, x[0] * x[1]], [-0.26, -0.26, 0.48], [-0.18, -0.34, 0.3]),
    "six-hump camel": (
        [3, 2],
        lambda x: [x[0] ** 2, x[0] ** 4, x[0] ** 6, x[0] * x[1], x[1] ** 2, x[1] ** 4],
        [-4, 2.1, -1 / 3, -1, 4, -4],
        [-3.2, 1.5, -0.1, -1.5, 4.5, -3.6],
    ),
    "Bohachevsky": (
        [100, 100],
        lambda x: [*x**2, np.cos(3 * np.pi * x[0]), np.cos(4 * np.pi * x[1])],
        [-1, -2, 0.3, 0.4],
        [-0.6, -2.4, 0.1, 0.8],
    ),
    "Trid": (
        [36] * 6,
        lambda x: [*x**2, *x, *(x[1:] * x[:-1]), np.ones(x.shape[1])],
        np.repeat([-1, 2, 1, -6], [6, 6, 5, 1]),
        np.repeat([-0.6, 2.3, 1.5, -4], [6, 6, 5, 1]),
    ),
}


def problems(function_noise):
    return {
        **{f"linear, {share:.0%} noise": partial(linear, share) for share in (0.05, 0.3)},
        **{f"{name}, {function_noise:.0%} noise": partial(hidden, *f, function_noise) for name, f in FUNCTIONS.items()},
        "additive, 20% noise": additive,
    }


def opportunity_costs(problem, policy, seed):
    """After each tenth of the budget. All policies meet the same errors."""
    options = problem.options | POLICIES[policy]
    campaign = KnowledgeGradient(problem.candidates, noise_variance=problem.noise_sd**2, random_state=seed, **options)
    rng = np.random.default_rng([seed, 1])
    errors, costs = rng.normal(0, problem.noise_sd, problem.budget), []
    choose = {"exploration": lambda: rng.integers(len(problem.truth)), "exploitation": campaign.best}
    for n, error in enumerate(errors, 1):
        index = choose.get(policy, campaign.ask)()
        campaign.tell(index, problem.truth[index] + error)
        if n % (problem.budget // 10) == 0:
            costs.append(100 * (problem.truth.max() - problem.truth[campaign.best()]) / problem.unit)
    return costs


def replicate(makers, replications, cache, deadline):
    """For each problem, costs by replication, policy and time. None if the deadline comes first."""
    cache.mkdir(parents=True, exist_ok=True)
    costs = {name: [] for name in makers}
    for seed in range(replications):
        for name, make in makers.items():
            file = cache / f"{name} {seed}.npy"
            if not file.exists():
                if time.monotonic() > deadline:
                    print(f"Stopped in replication {seed + 1}. Run again to go on.")
                    return None
                problem = make(np.random.default_rng([seed, 0]))
                np.save(file, [opportunity_costs(problem, policy, seed) for policy in POLICIES])
            costs[name].append(np.load(file))
    return {name: np.array(cost) for name, cost in costs.items()}


def mean_and_error(costs):
    return costs.mean(axis=0), costs.std(axis=0, ddof=1) / np.sqrt(len(costs))


def report(costs):
    def table(statistic):
        cells = {name: zip(*mean_and_error(statistic(cost)), strict=True) for name, cost in costs.items()}
        texts = {name: [f"{mean:.2f} ± {error:.2f}" for mean, error in row] for name, row in cells.items()}
        return pd.DataFrame(texts, list(POLICIES)).T.to_string()

    kglin = [list(POLICIES).index("KGLin")]
    print("Opportunity cost at the end, in percent", table(lambda cost: cost[..., -1]), sep="\n")
    print("Less KGLin's, paired", table(lambda cost: cost[..., -1] - cost[:, kglin, -1]), sep="\n")
    print("Mean over the campaign", table(lambda cost: cost.mean(axis=-1)), sep="\n")


def plot(costs, makers):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 5.6), layout="constrained")
    *panels, spare = figure.subplots(2, 4).flat
    for ax, (name, cost) in zip(panels, costs.items(), strict=True):
        runs = np.arange(1, 11) * makers[name](np.random.default_rng(0)).budget // 10
        for policy, mean, error in zip(POLICIES, *mean_and_error(cost), strict=True):
            ax.plot(runs, mean, "-" if policy in ("default", "published", "KGLin") else "--", label=policy)
            ax.fill_between(runs, mean - error, mean + error, alpha=0.15, linewidth=0)
        ax.set_title(name, fontsize="medium")
        ax.set(xlabel="runs", ylabel="opportunity cost, %", yscale="log")
    spare.axis("off")
    spare.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False, title="mean ± standard error")
    figure.savefig(FIGURES / "knowledge_gradient.png", dpi=90)


def speed():
    """400 candidates and 200 features, over a campaign of 100 runs."""
    rng = np.random.default_rng(0)
    X = rng.random((400, 200))
    truth = X[:, :10] @ rng.normal(0, 3, 10)
    print(f"A yardstick is {yardstick():.3f} s. One ask and tell, in yardsticks:")
    for groups in (None, np.arange(200) // 10):
        for policy in ("default", "published", "KGLin"):
            campaign = KnowledgeGradient(X, input_groups=groups, **POLICIES[policy])

            def step(campaign=campaign):
                index = campaign.ask()
                campaign.tell(index, truth[index] + rng.normal())

            times = np.array([seconds(step) for _ in range(100)]) / yardstick()
            label = f"{policy}, {200 if groups is None else 20} groups"
            print(f"{label:24} median {np.median(times):.3f}, slowest {times.max():.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--function-noise", type=float, default=0.1, help="for the four functions, over their range")
    parser.add_argument("--cache", type=Path, help="a folder in which finished replications are kept")
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after this long; needs --cache")
    arguments = parser.parse_args()
    with engine(), tempfile.TemporaryDirectory() as scratch:
        if arguments.speed:
            speed()
        else:
            makers, deadline = problems(arguments.function_noise), time.monotonic() + arguments.seconds
            if costs := replicate(makers, arguments.replications, arguments.cache or Path(scratch), deadline):
                report(costs)
                plot(costs, makers)
