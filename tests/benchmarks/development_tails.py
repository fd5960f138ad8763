"""Small simulators whose inputs have tails, on which the default method is developed. Inputs are in their own units."""

import numpy as np
from scipy import stats
from simulator_parts import gumbel, lognormal, normal, weibull


def pipe_burst(X):
    """The pressure in a corroded pipe, over that at which it bursts."""
    pressure, strength, wall, diameter, depth, length = X.T
    bulging, lost = np.sqrt(1 + 0.31 * length**2 / (diameter * wall)), 0.9 * np.tanh(depth / wall / 0.9)
    return pressure * (diameter - wall) / (2 * wall * strength) * (1 - lost / bulging) / (1 - lost)


def footing_margin(X):
    """A strip footing's load, less its bearing capacity."""
    friction, cohesion, weight, depth, load = X.T
    angle = np.radians(friction)
    surcharge = np.exp(np.pi * np.tan(angle)) * np.tan(np.pi / 4 + angle / 2) ** 2
    capacity = cohesion * (surcharge - 1) / np.tan(angle) + weight * (
        depth * surcharge + 2 * (surcharge - 1) * np.tan(angle)
    )
    return load - capacity


def fatigue_damage(X):
    """Miner's sum for a welded joint."""
    stress, concentration, cycles, resistance, slope, thickness = X.T
    return cycles / resistance * (stress * concentration * (thickness / 25) ** 0.2 / 60) ** slope


def turbine_yield(X):
    """A wind turbine's power, which levels off at its rating."""
    wind, density, efficiency, shear, losses = X.T
    power = 0.5 * density * efficiency * 5e-3 * (wind * 2**shear) ** 3
    return (1 - losses) * 2 * np.tanh(power / 2)


def portfolio_value(X):
    """Shares, a bond and an option that was sold."""
    first, second, third, rate, exchange, volatility = X.T
    option = 6 * volatility * np.logaddexp(0, (first - 105) / (40 * volatility))
    return 0.5 * first + 0.3 * second + 0.4 * third * exchange + 80 * np.exp(-8 * rate) - 8 * option


def plume_dose(X):
    """The concentration at ground level, downwind of a stack."""
    release, wind, height, lateral, vertical, offset = X.T
    return (
        release / (wind * lateral * vertical) * np.exp(-0.5 * (height / vertical) ** 2 - 0.5 * (offset / lateral) ** 2)
    )


def well_drawdown(X):
    """Cooper and Jacob's drawdown, with a loss in the well."""
    flow, transmissivity, storage, days, loss = X.T
    return (
        flow / (4 * np.pi * transmissivity) * np.log(2.25 * transmissivity * days / (0.09 * storage)) + loss * flow**2
    )


def gap_stack(X):
    """The clearance in an assembly of toleranced parts."""
    housing, shaft, bearing, spacer, tilt, warming, runout, shim = X.T
    return housing - shaft * np.cos(tilt) - 2 * bearing - spacer - shim + 1.1e-5 * warming * housing - runout


def reactor_conversion(X):
    """Conversion in a stirred tank, with an Arrhenius rate."""
    temperature, energy, factor, volume, flow = X.T
    damkohler = factor * np.exp(-energy * (1 / temperature - 1 / 350)) * volume / flow
    return damkohler / (1 + damkohler)


def queue_delay(X):
    """Kingman's waiting time, where arrivals balk as the server fills up."""
    arrivals, service, arrival_spread, service_spread, travel = X.T
    load = 0.93 * np.tanh(arrivals * service / 0.93)
    return load / (1 - load) * (arrival_spread**2 + service_spread**2) / 2 * service + travel


def resonance(X):
    """The amplitude of a driven oscillator near its natural frequency."""
    mass, stiffness, damping, frequency, force = X.T
    ratio = frequency * np.sqrt(mass / stiffness)
    return force / stiffness / np.sqrt((1 - ratio**2) ** 2 + (2 * damping * ratio) ** 2)


def project_duration(X):
    """The longest of three chains of tasks."""
    a, b, c, d, e, f, g = X.T
    return a + np.maximum(np.maximum(b + c, d + e), f) + g


def wall_heat_loss(X):
    """The heat through a layered wall, and with its draughts."""
    brick, wool, thickness, inside, outside, cold, leakage = X.T
    return (20 - cold) * (1 / (0.2 / brick + thickness / wool + 1 / inside + 1 / outside) + 0.1 * leakage)


def sound_level(X):
    """Three sources' level at a house, in decibels."""
    traffic, speed, distance, fan, fan_distance, background = X.T
    road = 1e3 * traffic * (speed / 50) ** 3 / distance
    return 10 * np.log10(road + 10 ** (fan / 10) / fan_distance**2 + 10 ** (background / 10))


def wing_skin(X):
    """A power law in ten inputs, plus paint."""
    return np.prod(X[:, :9] ** [0.76, 0.6, -0.3, 0.49, 0.49, 0.04, 0.006, 0.0035, -0.9], axis=1) + 0.05 * X[:, 9]


def drifting_gauge(X):
    """A reading with heavy-tailed disturbances of both signs."""
    signal, shock, drift, gain = X.T
    return gain * (signal + 0.3 * np.sin(signal)) + 0.5 * shock + 0.3 * drift**2


# name: (function, laws, runs, noise as a share of the output's standard deviation)
SIMULATORS = {
    function.__name__: (function, laws, runs, noise_share)
    for function, laws, runs, noise_share in [
        (
            pipe_burst,
            [
                gumbel(10, 0.1),
                lognormal(550, 0.06),
                normal(10, 0.03),
                normal(500, 0.01),
                weibull(3, 2.5),
                lognormal(200, 0.6),
            ],
            60,
            0,
        ),
        (
            footing_margin,
            [normal(30, 0.1), lognormal(10, 0.4), normal(18, 0.06), stats.uniform(0.8, 0.6), gumbel(400, 0.3)],
            50,
            0,
        ),
        (
            fatigue_damage,
            [
                lognormal(50, 0.15),
                lognormal(1.2, 0.1),
                normal(1, 0.1),
                lognormal(3, 0.5),
                normal(3, 0.04),
                normal(25, 0.05),
            ],
            50,
            0,
        ),
        (
            turbine_yield,
            [weibull(7, 2), normal(1.2, 0.03), stats.beta(40, 55), lognormal(0.15, 0.4), stats.beta(3, 25)],
            70,
            0,
        ),
        (
            portfolio_value,
            [
                lognormal(100, 0.2),
                lognormal(100, 0.3),
                lognormal(100, 0.25),
                normal(0.03, 0.4),
                lognormal(1, 0.1),
                stats.gamma(12, scale=0.02),
            ],
            80,
            0,
        ),
        (
            plume_dose,
            [
                lognormal(100, 0.4),
                stats.weibull_min(2, 1, 4),
                normal(40, 0.1),
                lognormal(80, 0.3),
                lognormal(40, 0.35),
                stats.norm(0, 50),
            ],
            150,
            0,
        ),
        (
            well_drawdown,
            [
                normal(800, 0.15),
                lognormal(200, 0.7),
                lognormal(1e-3, 1.5),
                stats.gamma(3, scale=10),
                lognormal(2e-6, 0.4),
            ],
            60,
            0.03,
        ),
        (
            gap_stack,
            [
                normal(100, 3e-4),
                normal(60, 4e-4),
                normal(12, 1e-3),
                stats.uniform(14.97, 0.06),
                stats.norm(0, 0.02),
                stats.norm(20, 15),
                stats.rayleigh(0, 0.02),
                stats.triang(0.5, 0.45, 0.1),
            ],
            40,
            0,
        ),
        (
            reactor_conversion,
            [normal(350, 0.02), normal(9000, 0.1), lognormal(1, 0.5), normal(2, 0.05), lognormal(1, 0.25)],
            50,
            0,
        ),
        (
            queue_delay,
            [stats.gamma(9, scale=0.06), lognormal(1, 0.25), lognormal(1, 0.2), weibull(0.8, 3), stats.expon(0, 0.5)],
            120,
            0.1,
        ),
        (
            resonance,
            [normal(1, 0.05), lognormal(1, 0.1), lognormal(0.1, 0.3), normal(0.85, 0.1), gumbel(1, 0.2)],
            150,
            0,
        ),
        (
            project_duration,
            [
                stats.triang(0.3, 2, 6),
                lognormal(5, 0.5),
                stats.gamma(3, scale=2),
                weibull(7, 1.5),
                lognormal(4, 0.3),
                lognormal(10, 0.4),
                stats.expon(1, 2),
            ],
            120,
            0,
        ),
        (
            wall_heat_loss,
            [
                normal(0.8, 0.12),
                lognormal(0.04, 0.12),
                normal(0.1, 0.06),
                lognormal(8, 0.2),
                lognormal(22, 0.4),
                stats.gumbel_l(0, 3.5),
                lognormal(0.8, 0.7),
            ],
            70,
            0.15,
        ),
        (
            sound_level,
            [
                lognormal(800, 0.6),
                normal(50, 0.15),
                lognormal(40, 0.5),
                normal(70, 0.06),
                lognormal(25, 0.4),
                gumbel(38, 0.1),
            ],
            90,
            0,
        ),
        (
            wing_skin,
            [lognormal(1, cv) for cv in (0.1, 0.15, 0.25, 0.25, 0.12, 0.2, 0.3, 0.1)]
            + [stats.uniform(0.8, 0.4), weibull(1, 2)],
            45,
            0,
        ),
        (drifting_gauge, [stats.logistic(0, 0.7), stats.t(6), stats.laplace(0, 0.6), normal(1, 0.2)], 80, 0),
    ]
}
