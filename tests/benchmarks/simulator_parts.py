"""What the small simulators share: ranges and laws for their inputs, and an ODE stepper."""

import numpy as np
from scipy import special, stats


def lin(u, low, high):
    """Uniform between the bounds."""
    return low + (high - low) * u


def log(u, low, high):
    """Uniform in the logarithm, between the bounds."""
    return low * (high / low) ** u


def normal(mean, cv):
    """Like the next two, it takes the coefficient of variation: the standard deviation over the mean."""
    return stats.norm(mean, cv * abs(mean))


def lognormal(mean, cv):
    log_variance = np.log(1 + cv * cv)
    return stats.lognorm(log_variance**0.5, scale=mean * np.exp(-log_variance / 2))


def gumbel(mean, cv):
    unit = stats.gumbel_r()
    scale = cv * mean / unit.std()
    return stats.gumbel_r(mean - scale * unit.mean(), scale)


def weibull(mean, shape):
    return stats.weibull_min(shape, scale=mean * special.rgamma(1 + 1 / shape))


def rk4(slope, state, end, steps):
    """Yield the state, indexed by variable and row, after each Runge-Kutta step of `slope(time, state)`."""
    dt, s = end / steps, np.array(state)
    for k in range(steps):
        t = k * dt
        a = np.array(slope(t, s))
        b = np.array(slope(t + dt / 2, s + dt / 2 * a))
        c = np.array(slope(t + dt / 2, s + dt / 2 * b))
        d = np.array(slope(t + dt, s + dt * c))
        s = s + dt / 6 * (a + 2 * b + 2 * c + d)
        yield s


def final(slope, state, end, steps):
    """The last state of `rk4`."""
    for s in rk4(slope, state, end, steps):
        state = s
    return state
