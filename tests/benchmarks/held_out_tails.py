"""Small simulators whose inputs have tails, written blind for the final test. Do not tune the method on them."""

import numpy as np
from scipy import special, stats
from simulator_parts import gumbel, lognormal, normal, weibull


def triangular(low, mode, high):
    return stats.triang((mode - low) / (high - low), low, high - low)


def gamma(mean, cv):
    return stats.gamma(cv**-2, scale=mean * cv**2)


def tool_life(X):
    """Machining: the minutes that a cutting edge lasts, by Taylor's extended law."""
    speed, feed, hardness, grade = X.T
    return 20 * grade * (200 / speed) ** 3.5 * (0.25 / feed) ** 1.2 * (220 / hardness) ** 1.7


def storm_runoff(X):
    """Hydrology: the millimetres that leave a partly paved catchment in a storm, once its pond has filled."""
    rain, curve_number, abstraction, paved, pond = X.T
    retention = 254 * (100 / curve_number - 1)
    excess = np.maximum(rain - abstraction * retention, 0)
    runoff = (1 - paved) * excess**2 / (excess + retention) + paved * np.maximum(rain - 2, 0)
    return np.maximum(runoff - pond, 0)


def stopping_margin(X):
    """Road safety: the metres left when a car stops for an obstacle, on a tyre's grip or its brakes' limit."""
    sight, speed, reaction, grip, brakes, grade = X.T
    deceleration = np.maximum(np.minimum(9.81 * grip, brakes) + 9.81 * grade, 0.5)
    return sight - speed * reaction - speed**2 / (2 * deceleration)


def seawater_ph(X):
    """Marine chemistry: an estuary's pH, by Newton's iteration on its carbonate and borate alkalinity."""
    alkalinity, carbon, respired, warmth, salinity = X.T
    first = 10 ** -(5.85 - 0.0095 * (warmth - 25) - 0.004 * (salinity - 35))
    second = 10 ** -(8.97 - 0.016 * (warmth - 25) - 0.011 * (salinity - 35))
    boric = 10 ** -(8.6 - 0.012 * (warmth - 25) - 0.005 * (salinity - 35))
    ph, total, boron = np.full(len(X), 8.0), carbon + respired, 11.9 * salinity
    for _ in range(15):
        acid = 10**-ph
        species = acid**2 + first * acid + first * second
        single, double, borate = first * acid / species, first * second / species, boric / (boric + acid)
        charge = single + 2 * double
        slope = total * (single + 4 * double - charge**2) + boron * borate * (1 - borate)
        ph += np.clip((alkalinity - total * charge - boron * borate) / (np.log(10) * slope), -0.4, 0.4)
    return ph


def epidemic_beds(X):
    """Epidemiology: the most hospital beds in use per 100,000 people, in a daily SEIR model with distancing."""
    if len(X) > 8192:  # blocks that fit the cache are several times faster
        return np.concatenate([epidemic_beds(X[start : start + 8192]) for start in range(0, len(X), 8192)])
    reproduction, latency, infectious, immune, distancing, admitted, stay = X.T.copy()
    onset, recovery, discharge = (-np.expm1(-1 / days) for days in (latency, infectious, stay))
    susceptible, exposed, ill, beds, peak = 1 - immune, 2e-3, 1e-3, 0, 0
    for day in range(120):
        contacts = reproduction * recovery * (1 - distancing * (day >= 25))
        caught, fallen, ended = -susceptible * np.expm1(-contacts * ill), onset * exposed, recovery * ill
        susceptible, exposed, ill = susceptible - caught, exposed + caught - fallen, ill + fallen - ended
        beds = beds * (1 - discharge) + admitted * ended
        peak = np.maximum(peak, beds)
    return 1e5 * peak


def chilled_food(X):
    """Food safety: the log count of Listeria in a pack when eaten, after a lag and up to a ceiling."""
    initial, shop, shop_days, fridge, home_days, rate, lag, ceiling = X.T
    degree_days = np.maximum(shop + 1.2, 0) ** 2 * shop_days + np.maximum(fridge + 1.2, 0) ** 2 * home_days
    growth = np.logaddexp(0, rate * degree_days - lag + np.log(-np.expm1(-lag)))
    return ceiling - np.logaddexp(0, np.log(10) * (ceiling - initial) - growth) / np.log(10)


def pump_flow(X):
    """Water supply: the litres a second at which a pump's curve meets a main's, with Haaland's friction."""
    shutoff, droop, lift, bore, roughness, fittings, viscosity = X.T
    head, area, friction = np.maximum(shutoff - lift, 0), np.pi / 4 * bore**2, 0.02
    wall = (np.minimum(roughness / bore, 0.1) / 3.7) ** 1.11
    for _ in range(4):
        flow = np.sqrt(head / (droop + (friction * 1800 / bore + fittings) / (2 * 9.81 * area**2)))
        reynolds = np.maximum(flow * bore / (area * viscosity), 4000)
        friction = (1.8 * np.log10(wall + 6.9 / reynolds)) ** -2
    return 1e3 * flow


def wheat_yield(X):
    """Agronomy: tonnes a hectare, limited by water or by nitrogen, and cut by heat and disease."""
    rain, stored, evaporation, efficiency, soil_nitrogen, recovered, potential, hottest, disease = X.T
    by_water = efficiency * np.maximum(rain + stored - evaporation, 0)
    by_nitrogen = -potential * np.expm1(-0.012 * (soil_nitrogen + 120 * recovered))
    return np.minimum(by_water, by_nitrogen) * (1 - 0.4 * special.expit((hottest - 35) / 1.5)) * (1 - disease)


def escape_margin(X):
    """Fire safety: the seconds between a hall's emptying and its smoke's coming down to head height."""
    growth, height, trigger, alarm, hesitation, crowding, walk, pace, door_flow, model_error = X.T
    tenable = model_error * 1.67 * growth**-0.26 * height**0.44 * 900**0.54
    detected = np.sqrt(trigger * (height / 5) ** 2.5 / growth)
    return tenable - detected - alarm - hesitation - np.maximum(walk / pace, 900 * crowding / (4.2 * door_flow))


def launcher_reserve(X):
    """Spaceflight: the metres a second that a two-stage rocket has to spare on reaching orbit."""
    dry, fuel, impulse, upper_dry, upper_fuel, upper_impulse, unburnt, payload, drag, gravity, wind = X.T
    upper = upper_dry + upper_fuel + payload
    first = impulse * np.log((dry + fuel + upper) / (dry + unburnt * fuel + upper))
    second = upper_impulse * np.log(upper / (upper_dry + unburnt * upper_fuel + payload))
    return 9.81 * (first + second) - 7700 - drag * (1 + wind / 400) ** 2 - gravity


def hydrogen_cost(X):
    """Energy economics: the levelised cost of a kilogram of hydrogen from an electrolyser."""
    capital, overrun, interest, years, usage, price, demand, upkeep, stack_cost, stack_hours, water, delay = X.T
    annuity, hours = interest / -np.expm1(-years * np.log1p(interest)), 8760 * usage
    invested = capital * (1 + overrun) * (1 + interest) ** delay
    yearly = invested * annuity + capital * (upkeep + stack_cost * np.maximum(hours / stack_hours - 1 / years, 0))
    return demand * (yearly / hours + price) + water


def amplifier_error(X):
    """Electronics: the error, in millivolts, of a difference amplifier that reads a shunt on a supply rail."""
    r1, r2, r3, r4, shunt, tempco, ambient, thermal, current, rail, offset, drift, bias, reference = X.T
    warming = ambient - 25
    drop = current * shunt * (1 + tempco * (warming + thermal * current**2 * shunt))
    inner = rail * r4 / (r3 + r4) + offset + drift * warming
    output = inner * (1 + r2 / r1) - (rail - drop) * r2 / r1 + bias * r2 * 2 ** np.minimum(warming / 10, 10)
    return 1e3 * (output * 2.5 / reference - 0.2 * current)


# name: (function, laws, runs, noise as a share of the output's standard deviation)
SIMULATORS = {
    function.__name__: (function, laws, runs, noise_share)
    for function, laws, runs, noise_share in [
        (
            tool_life,
            [triangular(170, 200, 240), stats.uniform(0.2, 0.1), lognormal(220, 0.07), weibull(1, 4)],
            36,
            0.08,
        ),
        (
            storm_runoff,
            [gumbel(60, 0.35), triangular(55, 72, 88), lognormal(0.12, 0.5), stats.beta(9, 21), stats.uniform(8, 10)],
            50,
            0,
        ),
        (
            stopping_margin,
            [
                lognormal(105, 0.15),
                normal(22, 0.13),
                lognormal(1.3, 0.4),
                stats.beta(14, 11),
                normal(6, 0.15),
                stats.uniform(-0.05, 0.1),
            ],
            60,
            0,
        ),
        (
            seawater_ph,
            [lognormal(2250, 0.02), lognormal(2000, 0.02), gamma(70, 0.7), stats.norm(16, 4), triangular(26, 33, 35)],
            45,
            0.03,
        ),
        (
            epidemic_beds,
            [
                lognormal(2.5, 0.18),
                gamma(3.5, 0.25),
                gamma(4.5, 0.25),
                stats.beta(4, 22),
                triangular(0.1, 0.3, 0.5),
                stats.beta(12, 388),
                weibull(8, 4.5),
            ],
            80,
            0,
        ),
        (
            chilled_food,
            [
                stats.norm(0.5, 0.8),
                stats.norm(4, 1.5),
                stats.uniform(1, 9),
                stats.norm(6.5, 2.5),
                weibull(6, 1.4),
                lognormal(0.014, 0.25),
                gamma(2.5, 0.5),
                stats.norm(8, 0.5),
            ],
            100,
            0,
        ),
        (
            pump_flow,
            [
                normal(62, 0.03),
                lognormal(4000, 0.1),
                gumbel(30, 0.1),
                triangular(0.188, 0.2, 0.203),
                lognormal(5e-4, 1),
                gamma(14, 0.35),
                lognormal(1.2e-6, 0.13),
            ],
            60,
            0,
        ),
        (
            wheat_yield,
            [
                gamma(320, 0.27),
                weibull(70, 2.2),
                normal(110, 0.15),
                normal(0.021, 0.1),
                lognormal(70, 0.4),
                stats.beta(11, 11),
                normal(8, 0.1),
                gumbel(32, 0.08),
                stats.beta(1.5, 17),
            ],
            100,
            0.18,
        ),
        (
            escape_margin,
            [
                lognormal(0.02, 0.8),
                stats.uniform(4.5, 1.5),
                lognormal(60, 0.3),
                triangular(5, 10, 30),
                lognormal(70, 0.6),
                gamma(0.45, 0.45),
                stats.uniform(20, 30),
                weibull(1.15, 5),
                triangular(1, 1.3, 1.5),
                normal(1.1, 0.1),
            ],
            100,
            0,
        ),
        (
            launcher_reserve,
            [
                lognormal(24, 0.04),
                lognormal(400, 0.004),
                normal(296, 0.005),
                lognormal(4.3, 0.06),
                lognormal(105, 0.004),
                normal(345, 0.005),
                gamma(0.007, 0.35),
                triangular(15.5, 16, 17.2),
                lognormal(120, 0.15),
                normal(1400, 0.025),
                weibull(25, 2),
            ],
            90,
            0,
        ),
        (
            hydrogen_cost,
            [
                lognormal(1400, 0.2),
                gamma(0.2, 0.8),
                triangular(0.05, 0.075, 0.12),
                triangular(15, 20, 30),
                stats.beta(8, 7),
                lognormal(0.045, 0.3),
                normal(54, 0.04),
                stats.uniform(0.02, 0.02),
                triangular(0.2, 0.3, 0.45),
                weibull(65000, 4),
                lognormal(0.05, 0.4),
                gamma(1.5, 0.4),
            ],
            120,
            0,
        ),
        (
            amplifier_error,
            [
                lognormal(1e4, 3e-4),
                lognormal(2e5, 3e-4),
                lognormal(1e4, 3e-4),
                lognormal(2e5, 3e-4),
                stats.uniform(0.00995, 1e-4),
                stats.norm(5e-5, 4e-5),
                gumbel(35, 0.3),
                lognormal(35, 0.2),
                weibull(6, 2.5),
                normal(12, 0.04),
                stats.norm(0, 2.5e-4),
                stats.norm(0, 5e-6),
                lognormal(2e-10, 0.7),
                lognormal(2.5, 0.002),
            ],
            150,
            0,
        ),
    ]
}
