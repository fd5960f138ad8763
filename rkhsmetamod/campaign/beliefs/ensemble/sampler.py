"""The prior over shapes, and a sample of those that the runs leave plausible."""

from dataclasses import dataclass
from math import inf, log

import numpy as np
from scipy.special import gammaln, logit

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.ensemble import LEVEL_VARIANCE, PRIOR_DEGREES, HyperparameterChain
from rkhsmetamod._memory import require_memory

from .processes import ProcessPrior, SettingFeatures

# A typical size, the scale of its logarithm, and the probability that it is there at all. Variances are shares of
# that of the results. They are broad, and were checked on other problems than the manual's.
PRIORS = {
    "linear": (0.4, 1.2, 0.4),
    "additive": (0.4, 1.2, 0.4),
    "kriging": (0.6, 1.0, 0.7),
    "roughness": (0.03, 1.6, 0.5),
    "noise": (0.03, 1.6, 0.5),
    "warp": (1.0, 1.2, 0.4),
    "rate": (40.0, 1.0, 1.0),  # a length scale of 0.35 of the range, times the root of the number of inputs
    "gaussian": (1.0, 0.0, 0.4),
    "input weight": (1.0, 1.0, 1.0),
    "input rate": (1.0, 1.0, 1.0),
}
_ROW = {name: row for row, name in enumerate(PRIORS)}
_SHARED = _ROW["input weight"]
_ALL_MATTER = 0.3  # the prior's extra mass on every input mattering: people vary what they expect to matter
_ANCHOR = 0.75  # the quantile of the results below which they may be warped
_STEPS = np.array([1.2, 0.4, 0.12])  # on the scores; which one suits depends on how much the runs say
_HEAT = 6  # the chain starts under a likelihood that weighs as much as this many runs
_SHAPES = 12  # kept from the chain; a suggestion's cost grows with them
_MOVES, _SWEEPS = 2500, (48, 160)  # the chain's budget, and its fewest and most sweeps
_FEW_INPUTS = 12  # with no more, the chain starts from all of them, and otherwise from none


@dataclass(frozen=True)
class OutputWarp:
    """Results below `anchor` are drawn in by a logarithm, so that a few dreadful runs do not hide the good ones."""

    anchor: float
    unit: float
    warp: float = 0.0

    @classmethod
    def of(cls, y: Floats) -> "OutputWarp":
        anchor = float(np.quantile(y, _ANCHOR))
        gaps = np.abs(y - anchor)
        return cls(anchor, float(np.median(gaps[gaps > 1e-9 * gaps.max()])) if gaps.any() else 1.0)

    def warped(self, y: Floats) -> Floats:
        z = (y - self.anchor) / self.unit
        return np.maximum(z, 0) - np.log1p(-self.warp * np.minimum(z, 0)) / self.warp if self.warp else z

    def slopes(self, z: Floats) -> Floats:
        """Of the warp, where it gives z. A wild extrapolation must not overflow on its way back."""
        return np.exp(np.clip(self.warp * z, -50, 0))

    def results(self, z: Floats) -> Floats:
        """The inverse of `warped`."""
        if self.warp:
            z = np.maximum(z, 0) - np.expm1(np.clip(-self.warp * z, 0, 50)) / self.warp
        return self.anchor + self.unit * z


@dataclass(frozen=True)
class HyperparameterSample:
    """`inclusion` is each input's probability of mattering."""

    shapes: list[ProcessPrior]
    warp: float
    inclusion: Floats


def sample_hyperparameters(
    runs: SettingFeatures,
    n_inputs: int,
    z: Floats,
    repeats: Floats,
    scatter: float,
    noise: float | None,
    may_warp: bool,
    rng: np.random.Generator,
) -> HyperparameterSample:
    """`z` has the settings' mean results on an unwarped `OutputWarp`, and `scatter` the sum of squares about them.

    The first half of the chain cools from the prior to the posterior. The warp then stays, so that all shapes
    share one scale, and their disagreement counts as doubt.
    """
    inputs, lower = np.unique(runs.owners), np.tril_indices(len(z))
    d = len(inputs)
    require_memory(24 * d * len(lower[0]), f"A campaign on {d:,} inputs", "Use belief='sparse', or fewer inputs.")
    pieces = np.empty((d, 3, len(lower[0])))
    for piece, a in zip(pieces, inputs, strict=True):
        piece[:] = [matrix[lower] for matrix in runs.pieces(a)]
    priors = np.array([(log(size), scale, logit(chance)) for size, scale, chance in PRIORS.values()])
    if noise is not None:
        priors[_ROW["noise"], 1:] = 0, inf
    scores, on = np.zeros(_SHARED + 2 * d), np.ones(_SHARED + d, np.uint8)
    on[_ROW["warp"]], on[_SHARED:] = 0, d <= _FEW_INPUTS
    chain = HyperparameterChain(
        pieces, z, repeats, scatter, -1 if noise is None else noise, priors, _counts(d), scores, on
    )

    sweeps = int(np.clip(_MOVES / (2 * _SHARED + d + 2 * min(d, 8)), *_SWEEPS))
    size, half = (sweeps, len(scores)), sweeps // 2
    draws = np.stack(
        [
            rng.standard_t(PRIOR_DEGREES, size).clip(-8, 8),
            rng.standard_normal(size) * rng.choice(_STEPS, size),
            *-rng.standard_exponential((2, *size)),
        ],
        axis=1,
    )
    heats = np.geomspace(min(1, _HEAT / len(z)), 1, 2 * half // 3)
    kept = set(np.linspace(sweeps - 1, half, _SHAPES, endpoint=False).round().astype(int).tolist())
    shapes, inclusion, warp = [], np.zeros(n_inputs), 0.0
    for sweep in range(sweeps):
        chain.sweep(heats[min(sweep, len(heats) - 1)], draws[sweep], may_warp and sweep < half)
        if sweep >= half:
            inclusion[inputs] += on[_SHARED:] * on[: _ROW["kriging"] + 1].any() / (sweeps - half)
        if sweep in kept:
            shared, by_input, variance = chain.state()
            linear, additive, kriging, roughness, its_noise, warp, rate, gaussian = shared.tolist()
            weights = np.zeros((3, n_inputs))
            weights[:, inputs] = linear * by_input[0], additive * by_input[0], bool(kriging) * rate * by_input[1]
            shapes.append(
                ProcessPrior(weights, kriging, bool(gaussian), LEVEL_VARIANCE * variance, roughness, its_noise)
            )
    return HyperparameterSample(shapes, warp, inclusion.clip(0, 1))


def _counts(d: int) -> Floats:
    """The log prior of any one set of k inputs. A handful is the likeliest number, however many there are."""
    k = np.arange(d + 1)
    chances = (k + 0.3) ** 2 / (k + 2) ** 3.5
    chances *= (1 - _ALL_MATTER) / chances.sum()
    chances[-1] += _ALL_MATTER
    return np.asarray(np.log(chances) + gammaln(k + 1) + gammaln(d - k + 1))
