"""Section 7.1 of Li, Liu and Powell: the opportunity cost of their policy and of others.

--tune chooses each problem's lambda, on replications of its own. --unaided sets the default belief beside the sparse
one, with no prior given to either. --speed times one step.
"""

import argparse
import tempfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import seconds, yardstick

from rkhsmetamod import KnowledgeGradient
from rkhsmetamod._threads import engine

POLICIES = {
    "moments": {"belief": "sparse"},
    "published": {"update": "published", "n_patterns": 4},
    "tuned": {"update": "published", "n_patterns": 4},
    "KGLin": {"prior_probability": 1},
    "exploration": {"belief": "sparse"},
    "exploitation": {"belief": "sparse"},
}
# The tuned policy's lambda_factor is size * (run / budget)^power. A power of 1/2 makes lambda linear in the runs.
SCHEDULES = [(size, power) for size in (0.03, 0.3, 1, 3, 10) for power in (0, 0.5)]
TUNED = {
    "linear, 5% noise": (3, 0.5),
    "linear, 30% noise": (0.3, 0.5),
    "Matyas, 10% noise": (0.3, 0),
    "six-hump camel, 10% noise": (0.03, 0.5),
    "Bohachevsky, 10% noise": (0.3, 0.5),
    "Trid, 10% noise": (0.3, 0),
    "additive, 20% noise": (0.3, 0),
}
TUNING_SEEDS = range(1000, 1012)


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


def options_of(problem, policy, schedule=None):
    if policy in ("auto", "sparse"):
        return {"belief": policy}
    options = POLICIES[policy] | problem.options
    if policy == "tuned":
        options["lambda_factor"] = schedule[0] * (np.arange(1, problem.budget + 1) / problem.budget) ** schedule[1]
    return options


def opportunity_costs(problem, policy, seed, schedule=None):
    """After each tenth of the budget. All policies meet the same errors."""
    options = options_of(problem, policy, schedule)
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


def costs_of(make, name, policy, seed, cache, schedule=None):
    """Finished campaigns are kept, so a run that is stopped can go on."""
    schedule = schedule or (TUNED.get(name, (0.3, 0)) if policy == "tuned" else None)
    file = cache / f"{name} {policy} {schedule} {seed}.npy"
    if not file.exists():
        np.save(file, opportunity_costs(make(np.random.default_rng([seed, 0])), policy, seed, schedule))
    return np.load(file)


def replicate(makers, policies, replications, cache):
    """For each problem, costs by replication, policy and time."""
    costs = [
        [[costs_of(make, name, policy, seed, cache) for policy in policies] for name, make in makers.items()]
        for seed in range(replications)
    ]
    return dict(zip(makers, np.swapaxes(costs, 0, 1), strict=True))


def tune(makers, cache):
    """By the cost over the campaign's second half. After a third of the seeds, only the best three schedules go on."""
    for name, make in makers.items():
        schedules = SCHEDULES
        for seeds in TUNING_SEEDS[: len(TUNING_SEEDS) // 3], TUNING_SEEDS:
            costs = {
                s: np.mean([costs_of(make, name, "tuned", seed, cache, s)[5:] for seed in seeds]) for s in schedules
            }
            schedules = sorted(costs, key=costs.get)[:3]
        print(name, {schedule: round(float(costs[schedule]), 2) for schedule in schedules}, flush=True)


def mean_and_error(costs):
    return costs.mean(axis=0), costs.std(axis=0, ddof=1) / np.sqrt(len(costs))


def report(costs, policies):
    def table(statistic):
        cells = {name: zip(*mean_and_error(statistic(cost)), strict=True) for name, cost in costs.items()}
        texts = {name: [f"{mean:.2f} ± {error:.2f}" for mean, error in row] for name, row in cells.items()}
        return pd.DataFrame(texts, policies).T.to_string()

    print("Opportunity cost at the end, in percent", table(lambda cost: cost[..., -1]), sep="\n")
    print(f"Less that of {policies[0]}, paired", table(lambda cost: cost[..., -1] - cost[:, :1, -1]), sep="\n")
    print("Mean over the campaign", table(lambda cost: cost.mean(axis=-1)), sep="\n")


def speed():
    """400 candidates and 200 features, over a campaign of 100 runs."""
    rng = np.random.default_rng(0)
    X = rng.random((400, 200))
    truth = X[:, :10] @ rng.normal(0, 3, 10)
    print(f"A yardstick is {yardstick():.3f} s. One ask and tell, in yardsticks:")
    for groups in (None, np.arange(200) // 10):
        for policy in ("moments", "published", "KGLin"):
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
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--unaided", action="store_true")
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=list(POLICIES))
    arguments = parser.parse_args()
    with engine(), tempfile.TemporaryDirectory() as scratch:
        makers, cache = problems(arguments.function_noise), arguments.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        if arguments.speed:
            speed()
        elif arguments.tune:
            tune(makers, cache)
        elif arguments.unaided:
            short = {
                f"{name}, 50 runs": lambda rng, make=make: replace(make(rng), budget=50)
                for name, make in makers.items()
            }
            del short["additive, 20% noise, 50 runs"]
            report(replicate(short, ["sparse", "auto"], arguments.replications, cache), ["sparse", "auto"])
        else:
            report(replicate(makers, arguments.policies, arguments.replications, cache), arguments.policies)
