"""Small simulators whose output is a curve. Each takes rows of the unit cube and the points, and gives a row each.

The curve model's constants were set on DEVELOPMENT. HELD_OUT is for the final figure only.
"""

from functools import partial

import numpy as np
from scipy import special
from simulator_parts import lin, log, rk4


def columns(U):
    return U.T[:, :, None]


def solved(slope, state, t, variable, substeps=4):
    """One variable at evenly spaced times from 0."""
    states = [state, *rk4(slope, state, t[-1], substeps * (len(t) - 1))]
    return np.array([s[variable] for s in states[::substeps]]).T


def oscillator(U, t):
    """A mass on a damped spring, let go with some speed."""
    u = columns(U)
    natural, damping = np.sqrt(lin(u[0], 2, 8) / lin(u[1], 0.7, 1.5)), lin(u[2], 0.03, 0.25)
    start, speed, rate = lin(u[3], 0.6, 1.4), lin(u[4], -0.5, 0.5), natural * np.sqrt(1 - damping**2)
    swing = start * np.cos(rate * t) + (speed + damping * natural * start) / rate * np.sin(rate * t)
    return np.exp(-damping * natural * t) * swing


def pulse(U, t):
    """A spill that passes a station downstream. The last input is idle."""
    u = columns(U)
    speed, spread, way, age = lin(u[0], 0.7, 1.6), log(u[1], 0.02, 0.1), lin(u[2], 4, 7), t + 1e-9
    cloud = np.exp(-((way - speed * age) ** 2) / (4 * spread * age)) / np.sqrt(4 * np.pi * spread * age)
    return lin(u[3], 1, 2) * cloud * np.exp(-lin(u[4], 0, 0.1) * age)


def resonance(U, t):
    """The gain of a machine with a vibration absorber, by frequency."""
    u = columns(U)
    k, m, c, k2, c2 = lin(u[0], 0.5, 2), lin(u[1], 0.7, 1.4), lin(u[2], 0.05, 0.2), lin(u[3], 0.5, 1.2), 0.05 * u[4]
    link, absorber = k2 + 1j * t * (c2 + 0.02), 0.1 * t**2
    return np.abs(1 / (k - m * t**2 + 1j * t * c - absorber * link / (link - absorber)))


def cooling(U, t):
    """A part that cools from a fixed temperature, by convection and radiation."""
    h, emissivity, room, mass = log(U[:, 0], 5, 60), lin(U[:, 1], 0.1, 0.9), lin(U[:, 2], 270, 330), lin(U[:, 3], 1, 3)

    def slope(_, s):
        return [-(h * (s[0] - room) + 5.67e-8 * emissivity * (s[0] ** 4 - room**4)) / (200 * mass)]

    return solved(slope, [np.full(len(U), 900.0)], t, 0)


def front(U, t):
    """Breakthrough at the end of a column, above a background level."""
    u = columns(U)
    arrival = lin(u[0], 2, 4) * lin(u[1], 1, 2.2)
    return 0.2 * u[4] + lin(u[2], 0.8, 1.2) * special.ndtr((t - arrival) / (lin(u[3], 0.03, 0.1) * arrival))


def bloom(U, t, most_death=0.35):
    """Algae that grow on a nutrient, use it up and die off. With a high death rate, some never bloom."""
    growth, half, death = lin(U[:, 0], 0.5, 1.5), lin(U[:, 1], 0.1, 1), lin(U[:, 2], 0.08, most_death)

    def slope(_, s):
        uptake = growth * s[1] / (half + s[1]) * s[0]
        return uptake - death * s[0], -uptake

    return solved(slope, [log(U[:, 3], 1e-3, 3e-2), lin(U[:, 4], 1, 2)], t, 0)


def two_peaks(U, t):
    """A chromatogram whose peaks move apart."""
    u = columns(U)
    peaks = (lin(u[0], 2, 4), lin(u[2], 0.5, 1.5)), (lin(u[1], 6, 8.5), lin(u[3], 0.5, 1.5))
    return sum(height * np.exp(-(((t - at) / lin(u[4], 0.3, 0.5)) ** 2) / 2) for at, height in peaks)


def beam(U, t):
    """The sag along a simply supported beam, under its weight and a point load. Three inputs are idle."""
    u = columns(U)
    at, stiffness = lin(u[0], 0.15, 0.85), lin(u[1], 0.8, 1.2) * lin(u[2], 0.85, 1.15) ** 3
    near, far = np.minimum(t, at), 1 - np.maximum(t, at)
    point = near * far * (1 - near**2 - far**2) / 6
    return (lin(u[3], 0.5, 2) * point + lin(u[4], 0.5, 1) * t * (1 - 2 * t**2 + t**3) / 24) / stiffness


def dose(U, t):
    """A drug's concentration after a tablet, which takes a while to dissolve."""
    u = columns(U)
    intake, volume, age = log(u[0], 0.6, 3), lin(u[1], 20, 50), np.maximum(t - lin(u[2], 0, 1.5), 0)
    loss = log(u[3], 2, 8) / volume
    return lin(u[4], 60, 100) / volume * intake / (intake - loss) * (np.exp(-loss * age) - np.exp(-intake * age))


def predators(U, t):
    """Lotka and Volterra's predators."""
    birth, hunt, death, gain = (lin(U[:, a], 0.7, 1.3) for a in range(4))
    state = [lin(U[:, 4], 1.8, 2.6), np.full(len(U), 0.6)]
    return solved(lambda _, s: (s[0] * (birth - hunt * s[1]), s[1] * (gain * s[0] - death)), state, t, 1)


def flood(U, t):
    """A storm's runoff through a cascade of reservoirs, on a base flow."""
    u = columns(U)
    shape, lag, age = lin(u[0], 2, 5), lin(u[1], 1, 3), np.maximum(t - lin(u[2], 2, 14), 0)
    excess = np.maximum(lin(u[3], 30, 90) - lin(u[4], 5, 35), 0)
    return lin(u[5], 0.5, 1.5) + excess * (age / lag) ** (shape - 1) * np.exp(-age / lag) / special.gamma(shape) / lag


def control(U, t):
    """The step response of a plant with two lags, under a PI controller."""
    gain, reset = log(U[:, 0], 1, 5), log(U[:, 1], 1, 4)
    slow, fast = lin(U[:, 2], 1, 3), lin(U[:, 3], 0.3, 1)

    def slope(_, s):
        return (s[1] - s[0]) / slow, (gain * (1 - s[0] + s[2] / reset) - s[1]) / fast, 1 - s[0]

    return solved(slope, np.zeros((3, len(U))), t, 0)


def band_pass(U, t):
    """A series RLC filter's gain in decibels, by frequency."""
    u = columns(U)
    load, coil, capacitor = log(u[0], 20, 100), log(u[1], 5e-3, 2e-2), log(u[2], 1e-7, 1e-6)
    w = 2 * np.pi * t
    return 20 * np.log10(load / np.abs(load + lin(u[3], 2, 20) + 1j * (w * coil - 1 / (w * capacitor))))


def tensile(U, t):
    """Stress against strain: elastic, then hardening, then necking."""
    u = columns(U)
    stiffness, strength = lin(u[0], 15e3, 30e3), lin(u[1], 200, 400)
    hardened = strength + lin(u[2], 50, 250) * -np.expm1(-lin(u[3], 10, 40) * np.maximum(t - strength / stiffness, 0))
    return np.minimum(stiffness * t, hardened) * special.expit((lin(u[4], 0.1, 0.18) - t) / 0.006)


# The simulator, its points, inputs and runs, and the noise's standard deviation over the curves'.
DEVELOPMENT = {
    "oscillator": (oscillator, np.linspace(0, 15, 151), 5, 100, 0),
    "pulse": (pulse, np.linspace(0, 12, 121), 6, 100, 0),
    "resonance": (resonance, np.geomspace(0.2, 6, 200), 5, 100, 0),
    "cooling": (cooling, np.linspace(0, 60, 61), 4, 40, 0),
    "front": (front, np.linspace(0, 10, 101), 5, 60, 0),
    "bloom": (bloom, np.linspace(0, 40, 81), 5, 100, 0),
    "failing bloom": (partial(bloom, most_death=0.8), np.linspace(0, 25, 81), 5, 100, 0),
    "two peaks": (two_peaks, np.linspace(0, 10, 201), 5, 80, 0),
    "beam": (beam, np.linspace(0, 1, 21), 8, 60, 0),
    "noisy pulse": (pulse, np.linspace(0, 12, 121), 6, 100, 0.3),
    "noisy cooling": (cooling, np.linspace(0, 60, 61), 4, 40, 0.3),
}
HELD_OUT = {
    "dose": (dose, np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24]), 5, 60, 0),
    "predators": (predators, np.linspace(0, 20, 101), 5, 120, 0),
    "flood": (flood, np.linspace(0, 48, 97), 6, 100, 0),
    "control": (control, np.linspace(0, 15, 151), 4, 60, 0),
    "band pass": (band_pass, np.geomspace(200, 5e4, 120), 4, 50, 0),
    "tensile": (tensile, np.linspace(0, 0.2, 201), 5, 80, 0),
    "noisy flood": (flood, np.linspace(0, 48, 97), 6, 100, 0.25),
}
