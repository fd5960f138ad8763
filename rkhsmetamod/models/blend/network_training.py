"""Trains a network by Levenberg-Marquardt, while the evidence sets the noise and each input's relevance.

The weights have normal priors, and those that leave one input share a variance. Every few steps, those variances and
the noise move to where the linearised model's marginal likelihood is level (MacKay, 1992). So no penalty needs
tuning, and an input that does not matter fades out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.likelihood import inverse_forms, solve_shifted
from rkhsmetamod._ext.network import Layers
from rkhsmetamod._threads import stop_if_cancelled, threads
from rkhsmetamod.inputs.coordinates import Coordinates

from .network import Network

Architecture = tuple[tuple[int, ...], bool]  # the hidden layers' widths, and whether their units are tanh

_FIRST_NOISE = 0.02  # of the variance. It halves at most at each update, so smooth shapes are fitted first
_LEAST_NOISE = 1e-7
_UPDATE_EVERY = 3  # steps
_TRIALS = 6  # of one step, each with more damping
_ROWS_AT_ONCE = 512  # their slopes stay in the cache
_STEERING_ROWS = 16 * _ROWS_AT_ONCE
_PRIOR_WEIGHTS = 2.0  # how many well-determined weights the prior on an input's variance is worth


@dataclass(frozen=True)
class Targets:
    """`sides` is -1 where the truth may be lower than `y`, as on a floor, and 1 where it may be higher.

    `noises` are variances that are known, beside the one that is learnt.
    """

    y: Floats
    sides: Floats
    noises: Floats

    def __getitem__(self, rows: Indices | slice) -> "Targets":
        return Targets(self.y[rows], self.sides[rows], self.noises[rows])

    def misfit(self, values: Floats, noise: float) -> tuple[Floats, Floats | None]:
        """The weighted residuals; and their weights, unless all are 1."""
        residuals = self.y - values
        if self._is_plain:
            return residuals, None
        weights = np.where(self.sides * residuals >= 0, np.sqrt(noise / (noise + self.noises)), 0.0)
        return weights * residuals, weights

    @cached_property
    def _is_plain(self) -> bool:
        return not (self.sides.any() or self.noises.any())


def fit_network(
    coordinates: Coordinates,
    positions: Floats,
    targets: Targets,
    shape: Architecture,
    seed: int,
    stages: Sequence[tuple[int, int]],
) -> Network:
    """For a response of mean about 0 and variance about 1. Each stage is a number of rows, and of steps on them."""
    rng = np.random.RandomState(seed)
    training = _Training(coordinates, shape, rng)
    order = rng.permutation(len(positions))
    for size, steps in stages:
        inputs, chosen = coordinates.values(positions[order[:size]]), targets[order[:size]]
        for step in range(steps):
            stop_if_cancelled()
            linear = _Linearised(training, inputs, chosen)
            if step % _UPDATE_EVERY == 0 and 3 < step < steps - 3:
                training.weigh_evidence(linear)
            else:
                training.descend(linear, inputs, chosen)
    return Network(coordinates, *shape, training.weights, training.noise)


class _Training:
    def __init__(self, coordinates: Coordinates, shape: Architecture, rng: np.random.RandomState) -> None:
        (widths, is_tanh), size, self.d = shape, len(coordinates.owners), coordinates.owners[-1] + 1
        self.layers = Layers([size, *widths], is_tanh)
        # Each weight's input, or d for the others, whose variances keep the units' sums of size 1.
        owners = np.tile(np.append(coordinates.owners, self.d), widths[0])
        self.owners = np.pad(owners, (0, self.layers.n_weights - len(owners)), constant_values=self.d)
        fans = zip([size, *widths], [self.d, *widths], [*widths, 1], strict=True)
        self.variances = np.concatenate([np.tile([*[1 / fan] * below, 1], units) for below, fan, units in fans])
        # With small first weights and biases, the network starts nearly linear.
        sizes = np.select([self.owners < self.d, self.variances == 1], [0.5, 0.25], 1) * np.sqrt(self.variances)
        self.weights, self.noise, self.damping = sizes * rng.standard_normal(len(sizes)), _FIRST_NOISE, 10.0

    def weigh_evidence(self, linear: "_Linearised") -> None:
        determined, is_first = linear.determined(self.noise), self.owners < self.d
        counts, squares = (np.bincount(self.owners, values)[: self.d] for values in (determined, self.weights**2))
        typical = 0.1 * squares.sum() / max(counts.sum(), 1e-9)
        relevance = (squares + _PRIOR_WEIGHTS * typical) / (counts + _PRIOR_WEIGHTS)
        self.variances[is_first] = np.clip(relevance, 1e-12, 1e3)[self.owners[is_first]]
        noise = linear.squares / max(linear.n_active - determined.sum(), 1e-3)
        self.noise = float(np.clip(noise, max(self.noise / 2, _LEAST_NOISE), 1))

    def descend(self, linear: "_Linearised", inputs: Floats, targets: Targets) -> None:
        scales = np.sqrt(self.variances)
        scores = self.weights / scales
        cost = linear.squares / self.noise + scores @ scores
        for _ in range(_TRIALS):
            if (move := linear.step(scores, self.noise, self.damping)) is not None:
                trial = scores + move
                residuals = targets.misfit(self.layers.values(scales * trial, inputs, threads()), self.noise)[0]
                if residuals @ residuals / self.noise + trial @ trial < cost:
                    self.weights, self.damping = scales * trial, self.damping / 2
                    return
            self.damping = min(4 * self.damping, 1e12)


class _Linearised:
    """Ridge regression on the slopes S in the standardised weights, through S'S or S S', whichever is smaller.

    With many rows, S S' comes from the first of them. It only steers the step; the gradient is exact.
    """

    def __init__(self, training: _Training, inputs: Floats, targets: Targets) -> None:
        n, scales = inputs.shape[1], np.sqrt(training.variances)
        self.is_dual, self.squares, self.n_active = n < len(scales), 0.0, 0
        width, steering = n if self.is_dual else _ROWS_AT_ONCE, min(n, _STEERING_ROWS)
        for start in range(0, n, width):
            chunk = np.ascontiguousarray(inputs[:, start : start + width])
            self.slopes = slopes = np.empty((len(scales), chunk.shape[1]))
            values = training.layers.jacobian(training.weights, chunk, scales, slopes, threads())
            chosen = targets if width >= n else targets[start : start + width]
            self.residuals, weights = chosen.misfit(values, training.noise)
            if weights is not None:
                slopes *= weights
            self.squares += float(self.residuals @ self.residuals)
            self.n_active += len(values) if weights is None else int(np.count_nonzero(weights))
            if not start:
                self.gram, self.pull = slopes.T @ slopes if self.is_dual else slopes @ slopes.T, np.zeros(len(scales))
            elif start < steering:
                self.gram += slopes @ slopes.T
            if not self.is_dual:
                self.pull += slopes @ self.residuals
        if n > steering:
            self.gram *= n / steering

    def step(self, scores: Floats, noise: float, damping: float) -> Floats | None:
        """Minimises |residuals - S' step|^2 / noise + |scores + step|^2 + damping |step|^2."""
        if not self.is_dual:
            return solve_shifted(self.gram, noise * (1 + damping), self.pull - noise * scores)
        decay = -scores / (1 + damping)
        solved = solve_shifted(self.gram, noise * (1 + damping), self.residuals - decay @ self.slopes)
        return None if solved is None else decay + self.slopes @ solved

    def determined(self, noise: float) -> Floats:
        """How far the runs, and not the prior, settle each weight: from 0 to 1."""
        noise += 1e-13 * self.gram.trace()  # rounding must not leave it singular
        forms = inverse_forms(self.gram, noise, self.slopes if self.is_dual else None)
        assert forms is not None
        return np.clip(forms if self.is_dual else 1 - noise * forms, 0, 1)
