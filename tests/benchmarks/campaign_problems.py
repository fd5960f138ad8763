"""The problems on which the default campaign's priors and rules were tried. Each is to be maximised."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from development_simulators import SIMULATORS


@dataclass
class Table:
    """Candidates with their true results, the standard deviation of a run's error, and a budget of runs."""

    candidates: np.ndarray
    truth: np.ndarray
    sd: float = 0.0
    budget: int = 30


def from_simulator(name, sign, rng, rough=0.0, noise=0.0, levels=None, size=300):
    """`rough` is an error that a repeat shows again, as in a table of measurements. Both are shares of the spread."""
    function, d = SIMULATORS[name][:2]
    U = rng.random((size, d))
    if levels:
        U = np.unique(np.floor(U * levels) / (levels - 1), axis=0)
    truth = sign * function(U)
    return Table(U, truth + rough * truth.std() * rng.standard_normal(len(U)), noise * truth.std())


def sparse_linear(d, k, noise, budget, rng):
    X = rng.random((300, d))
    truth = X[:, :k] @ (rng.uniform(0.5, 2, k) * rng.choice([-1, 1], k))
    return Table(X, truth, noise * truth.std(), budget)


def hills(d, rough, noise, rng):
    """A few peaks inside the region, on a grid or on scattered candidates."""
    X = np.array(list(product(np.linspace(0, 1, 5), repeat=d))) if d == 4 else rng.random((300, d))
    peaks, widths = rng.uniform(0.1, 0.9, (3, 1, d)), rng.uniform(0.15, 0.6, (3, 1, d))
    truth = np.array([1, 0.8, 0.6]) @ np.exp(-np.sum(((X - peaks) / widths) ** 2, axis=2) / 2)
    return Table(X, truth + rough * truth.std() * rng.standard_normal(len(X)), noise * truth.std())


def on_target(name, rng, **options):
    """The nearer the output is to one of its own values the better, as in a calibration."""
    table = from_simulator(name, 1, rng, **options)
    return Table(table.candidates, -np.abs(table.truth - np.quantile(table.truth, 0.7)), table.sd)


TABLES = {
    "laser, rough grid": lambda rng: from_simulator("laser_power", 1, rng, rough=0.3, levels=4),
    "coating, rough": lambda rng: from_simulator("coating_reflectance", 1, rng, rough=0.2),
    "wheat, noisy": lambda rng: from_simulator("wheat_yield", 1, rng, noise=0.4),
    "drug": lambda rng: from_simulator("drug_trough", 1, rng),
    "van, rough": lambda rng: from_simulator("van_consumption", -1, rng, rough=0.3),
    "exchanger on target": lambda rng: on_target("heat_exchanger", rng),
    "hills 3, rough": lambda rng: hills(3, 0.4, 0, rng),
    "hills 4, rough grid": lambda rng: hills(4, 0.4, 0, rng),
    "hills 5, noisy": lambda rng: hills(5, 0, 0.3, rng),
    "hills 6": lambda rng: hills(6, 0, 0, rng),
    "3 lines of 40, noisy": lambda rng: sparse_linear(40, 3, 0.25, 25, rng),
    "12 lines of 30, noisy": lambda rng: sparse_linear(30, 12, 0.3, 30, rng),
}


def rosenbrock(x):
    x = 4 * x - 2
    return -np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def camel(x):
    a, b = 6 * x[0] - 3, 4 * x[1] - 2
    return -((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2) - 1.0316284535


def styblinski(x):
    x = 10 * x[:3] - 5
    return -np.sum(x**4 - 16 * x**2 + 5 * x) / 2 - 3 * 39.16616570


def two_peaks(x):
    centres = np.array([[0.3, 0.7, 0.2, 0.6, 0.8], [0.8, 0.2, 0.7, 0.3, 0.3]])
    return np.max([1, 0.7] * np.exp(-np.sum(((x[:5] - centres) / [0.2, 0.3, 0.25, 0.4, 0.5]) ** 2, axis=1) / 2)) - 1


# name: a function on the unit cube whose maximum is 0, its inputs, the standard deviation of the noise, the budget
FUNCTIONS = {
    "camel": (camel, 2, 0, 30),
    "Rosenbrock": (rosenbrock, 3, 0, 40),
    "Styblinski, 3 of 20": (styblinski, 20, 0, 50),
    "two peaks": (two_peaks, 5, 0, 40),
    "two peaks, noisy": (two_peaks, 5, 0.05, 40),
}
