"""The default campaign on ranges, beside random search, BoTorch and Optuna. With --speed, the time of one step.

A regret is the true value at the recommended point less the least value. BoTorch (`pip install botorch`) uses its
default process and log expected improvement. It recommends in two ways, and the better on each problem counts.
Optuna (`pip install optuna torch`) uses its GPSampler, and recommends its best run.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

HARTMANN_6 = (
    [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]],
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ],
)
HARTMANN_3 = (
    [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
)


def hartmann(u, rates, centres):
    return -np.array([1, 1.2, 3, 3.2]) @ np.exp(-np.sum(rates * (u - np.array(centres) / 1e4) ** 2, axis=1))


def branin(u):
    x, z = 15 * u[0] - 5, 15 * u[1]
    return (z - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


# name: the regret of a point of the unit cube, the inputs, the runs, and the standard deviation of the noisy form
PROBLEMS = {
    "Branin": (lambda u: branin(u) - 0.39788735, 2, 30, 5.0),
    "Hartmann 6": (lambda u: hartmann(u, *HARTMANN_6) + 3.32236802, 6, 50, 0.1),
    "Hartmann 3 among 50": (lambda u: hartmann(u[[7, 23, 41]], *HARTMANN_3) + 3.86277979, 50, 50, 0.1),
}


def ours(experiment, d, runs, seed):
    from rkhsmetamod import KnowledgeGradient

    campaign = KnowledgeGradient(inputs=[(0, 1)] * d, maximize=False, random_state=seed)
    for _ in range(runs):
        point = campaign.ask()
        campaign.tell(point, experiment(np.array(list(point.values()))))
    return [np.array(list(campaign.best().values()))]


def random_search(experiment, d, runs, seed):
    return [min(np.random.default_rng(seed).random((runs, d)), key=experiment)]


def botorch(experiment, d, runs, seed):
    import torch
    from botorch.acquisition import LogExpectedImprovement, PosteriorMean
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def highest(criterion):
        return optimize_acqf(criterion, torch.tensor([[0.0] * d, [1.0] * d]).double(), 1, 10, 512)[0][0].numpy()

    torch.manual_seed(seed)
    X = list(qmc.Sobol(d, seed=seed).random(16)[: min(2 * d + 1, 10)])
    y = [-experiment(x) for x in X]
    while True:
        model = SingleTaskGP(torch.tensor(np.array(X)), torch.tensor(y)[:, None])
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        means = model.posterior(model.train_inputs[0]).mean.detach()
        if len(X) == runs:
            return [X[int(means.argmax())], highest(PosteriorMean(model))]
        X.append(highest(LogExpectedImprovement(model, means.max())))
        y.append(-experiment(X[-1]))


def optuna(experiment, d, runs, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed, n_startup_trials=min(2 * d + 1, 10)))
    study.optimize(lambda trial: experiment(np.array([trial.suggest_float(f"x{a}", 0, 1) for a in range(d)])), runs)
    return [np.array(list(study.best_params.values()))]


POLICIES = {"ours": ours, "random": random_search, "botorch": botorch, "optuna": optuna}


def regrets(policy, problem, is_noisy, seed, cache):
    """Every policy meets the same errors. Finished campaigns are kept, so a run that is stopped can go on."""
    (function, d, runs, sd), file = PROBLEMS[problem], cache / f"{policy} {problem} {is_noisy} {seed}.json"
    if not file.exists():
        rng = np.random.default_rng([seed, 1])
        with warnings.catch_warnings(action="ignore"):
            points = POLICIES[policy](lambda u: function(u) + is_noisy * rng.normal(0, sd), d, runs, seed)
        file.write_text(json.dumps([float(function(point)) for point in points]))
    return json.loads(file.read_text())


def compare(policies, seeds, cache):
    cases = [(problem, is_noisy, policy) for problem in PROBLEMS for is_noisy in (False, True) for policy in policies]
    found = [[regrets(case[2], *case[:2], seed, cache) for case in cases] for seed in range(seeds)]
    cells = {}
    for case, values in zip(cases, zip(*found, strict=True), strict=True):
        best = min(np.transpose(values), key=np.mean)
        cells[case] = f"{np.median(best):.2g}; {best.mean():.2g} ± {best.std(ddof=1) / np.sqrt(seeds):.1g}"
    print("Median regret; mean ± its standard error", pd.Series(cells).unstack().to_string(), sep="\n")


def speed():
    from timing import seconds, yardstick

    from rkhsmetamod import KnowledgeGradient

    print(f"A yardstick is {yardstick():.3f} s. In yardsticks:")
    for name, (function, d, _, sd) in PROBLEMS.items():
        rng = np.random.default_rng(0)
        U = rng.random((5000, d))
        y = np.array([function(u) for u in U]) + rng.normal(0, sd, len(U))
        for kind, options in {"ranges": {"inputs": [(0, 1)] * d}, "1,000 candidates": {"candidates": U[:1000]}}.items():
            campaign = KnowledgeGradient(X=U[:98], y=y[:98], maximize=False, **options)
            steps = [seconds(lambda c=campaign: c.tell(c.ask(), np.median(y))) for _ in range(5)]  # noqa: B023
            print(f"{name}, {kind}: ask and tell at 100 runs {np.median(steps) / yardstick():.2f}")
        if d == 6:
            for belief in "auto", "sparse":
                cost = seconds(lambda: KnowledgeGradient(U[:1000], belief, X=U, y=y).ask())  # noqa: B023
                print(f"{name}, {belief}: load 5,000 past runs and ask {cost / yardstick():.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=list(POLICIES))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--cache", type=Path, help="a folder in which finished campaigns are kept")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        speed() if arguments.speed else compare(arguments.policies, arguments.seeds, arguments.cache or Path(scratch))
