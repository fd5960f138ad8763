"""Training a network by Levenberg-Marquardt, with Bayesian regularisation by the evidence framework (MacKay, 1992).

The weights have normal priors, and the first layer's weights on one input share a variance (automatic relevance
determination, ARD). Training seeks the maximum a posteriori (MAP) weights, which minimise

    |residuals|^2 / noise  +  |scores|^2,

where the *scores* are the weights over their prior standard deviations. Every few steps, the inputs' variances and the
noise are moved towards the maximum of the linearised model's marginal likelihood, the *evidence*. So no penalty needs
tuning, and an input that does not matter fades out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.likelihood import inverse_forms, solve_shifted
from rkhsmetamod._ext.network import Layers
from rkhsmetamod._threads import stop_if_cancelled, threads
from rkhsmetamod.inputs.coordinates import Coordinates

from .network import Network

Architecture = tuple[tuple[int, ...], bool]  # the hidden layers' widths, and whether their units are tanh

# The first weights are drawn from their prior, but these are shrunk, so that the network starts nearly linear.
_INPUT_WEIGHT_SHRINKAGE = 0.5
_BIAS_SHRINKAGE = 0.25

# Levenberg-Marquardt. More damping gives a shorter and safer step.
_FIRST_DAMPING = 10.0  # far from the optimum, the linearisation is not to be trusted
_DAMPING_FALL = 2  # after a step that lowers the cost
_DAMPING_RISE = 4  # after one that does not. It rises faster than it falls, since a failed trial is wasted
_MOST_DAMPING = 1e12  # a step is nil long before this, which only keeps the damping finite
_TRIALS = 6  # of one step, each with more damping. The next step carries on from there
_ROWS_AT_ONCE = 512  # the Jacobian of so many rows stays in the cache
_CURVATURE_ROWS = 16 * _ROWS_AT_ONCE  # the curvature is the costly part of a step, and is estimated from so many rows

# The updates of the evidence framework.
_UPDATE_EVERY = 3  # steps. An update assumes that the weights are near their optimum, so the others descend
_SETTLING_STEPS = 3  # for the same reason, there is none this close to either end of a stage
_FIRST_NOISE = 0.02  # as a share of the output's variance
_MOST_NOISE_FALL = 2  # in one update. The penalty thus relaxes slowly, and smooth features are fitted before fine ones
_LEAST_NOISE = 1e-7  # the penalty is in proportion to the noise, and exact runs still need some
_LEAST_FREEDOM = 1e-3  # the noise is divided by the residual degrees of freedom, of which an exact fit has none
# Each input's variance is drawn towards a small share of that of all inputs, so that it fades but can recover.
_BASELINE_SHARE = 0.1
_BASELINE_WEIGHTS = 2.0  # that baseline counts for this many well-determined weights
_VARIANCE_BOUNDS = (1e-12, 1e3)  # from an input that is switched off, to one that saturates the units
_JITTER = 1e-13  # times the curvature's trace, on its diagonal, so that rounding cannot leave it singular


@dataclass(frozen=True)
class Targets:
    """What a network is to fit. Each field has an entry for each run."""

    y: Floats
    # 0 for an ordinary run. For a censored one, -1 if the truth may be below `y`, as on a floor, or 1 if above.
    sides: Floats
    noises: Floats  # the known noise variances, on top of the one that is learnt

    def __getitem__(self, rows: Indices | slice) -> "Targets":
        return Targets(self.y[rows], self.sides[rows], self.noises[rows])

    def weighted_residuals(self, values: Floats, noise: float) -> tuple[Floats, Floats | None]:
        """Return the weighted residuals of the predictions `values`, and the weights, or None if they are all 1.

        The weights give every residual the variance `noise`. A censored run has the weight 0 if its prediction is on
        the side where the truth may be.
        """
        residuals = self.y - values
        if not (self.sides.any() or self.noises.any()):
            return residuals, None
        weights = np.where(self.sides * residuals >= 0, np.sqrt(noise / (noise + self.noises)), 0.0)
        return weights * residuals, weights


def fit_network(
    coordinates: Coordinates,
    positions: Floats,
    targets: Targets,
    architecture: Architecture,
    seed: int,
    stages: Sequence[tuple[int, int]],
) -> Network:
    """Train a network from random weights. The targets must have a mean of about 0 and a variance of about 1.

    Each stage is a pair (number of rows, number of steps). Its rows are a random sample, which includes those of any
    smaller stage.
    """
    rng = np.random.RandomState(seed)
    training = _Training(coordinates, architecture, rng)
    order = rng.permutation(len(positions))
    for n_rows, n_steps in stages:
        rows = order[:n_rows]
        inputs, stage_targets = coordinates.values(positions[rows]), targets[rows]
        linearise = _DualRidge if len(rows) < len(training.weights) else _PrimalRidge
        for step in range(n_steps):
            stop_if_cancelled()
            linearised = linearise(training, inputs, stage_targets)
            if step % _UPDATE_EVERY == 0 and _SETTLING_STEPS < step < n_steps - _SETTLING_STEPS:
                training.update_hyperparameters(linearised)
            else:
                training.descend(linearised, inputs, stage_targets)
    return Network(coordinates, *architecture, training.weights, training.noise)


class _Training:
    """A network in training: its weights, their prior variances, the noise and the damping.

    Throughout, `inputs` are the runs' coordinates, with shape (coordinates, runs).
    """

    def __init__(self, coordinates: Coordinates, architecture: Architecture, rng: np.random.RandomState) -> None:
        """Lay out the network, and draw its first weights from their prior, shrunk so that it starts nearly linear."""
        widths, is_tanh = architecture
        n_coordinates = len(coordinates.owners)
        self.layers = Layers([n_coordinates, *widths], is_tanh)
        self.n_inputs = coordinates.owners[-1] + 1
        # The input that each weight reads. Biases and later layers read none, and have the number `n_inputs`.
        first_layer = np.tile(np.append(coordinates.owners, self.n_inputs), widths[0])
        self.owners = np.pad(first_layer, (0, self.layers.n_weights - len(first_layer)), constant_values=self.n_inputs)
        self.reads_input = self.owners < self.n_inputs

        self.variances = _first_variances(n_coordinates, self.n_inputs, widths)
        is_bias = self.variances == 1
        shrinkage = np.select([self.reads_input, is_bias], [_INPUT_WEIGHT_SHRINKAGE, _BIAS_SHRINKAGE], 1)
        self.weights = shrinkage * np.sqrt(self.variances) * rng.standard_normal(len(self.variances))
        self.noise = _FIRST_NOISE
        self.damping = _FIRST_DAMPING

    def linearise(self, inputs: Floats, targets: Targets) -> tuple[Floats, Floats, int]:
        """Return the weighted Jacobian in the scores, shaped (weights, runs), and the weighted residuals.

        Also return the number of *active* runs, which are those whose weight is not 0.
        """
        inputs = np.ascontiguousarray(inputs)
        jacobian = np.empty((len(self.weights), inputs.shape[1]))
        values = self.layers.jacobian(self.weights, inputs, np.sqrt(self.variances), jacobian, threads())
        residuals, run_weights = targets.weighted_residuals(values, self.noise)
        if run_weights is None:
            return jacobian, residuals, len(residuals)
        jacobian *= run_weights
        return jacobian, residuals, int(np.count_nonzero(run_weights))

    def descend(self, linearised: "_Linearised", inputs: Floats, targets: Targets) -> None:
        """Take one Levenberg-Marquardt step, raising the damping until the cost falls. If it never does, stay."""
        stds = np.sqrt(self.variances)
        scores = self.weights / stds
        cost = linearised.residual_squares / self.noise + scores @ scores
        for _ in range(_TRIALS):
            step = linearised.step(scores, self.noise, self.damping)
            if step is not None:
                trial_scores = scores + step
                trial_weights = stds * trial_scores
                values = self.layers.values(trial_weights, inputs, threads())
                residuals, _ = targets.weighted_residuals(values, self.noise)
                if residuals @ residuals / self.noise + trial_scores @ trial_scores < cost:
                    self.weights = trial_weights
                    self.damping /= _DAMPING_FALL
                    return
            self.damping = min(_DAMPING_RISE * self.damping, _MOST_DAMPING)

    def update_hyperparameters(self, linearised: "_Linearised") -> None:
        """Re-estimate each input's prior variance, and the noise, by MacKay's formulas.

        A variance is the sum of its weights' squares, over the effective number of those weights that the runs
        determine. The noise is the residual sum of squares, over the degrees of freedom that all the weights leave.
        """
        determined = linearised.determined(self.noise)
        counts = np.bincount(self.owners, determined)[: self.n_inputs]
        squares = np.bincount(self.owners, self.weights**2)[: self.n_inputs]
        baseline = _BASELINE_SHARE * squares.sum() / max(counts.sum(), 1e-9)
        by_input = (squares + _BASELINE_WEIGHTS * baseline) / (counts + _BASELINE_WEIGHTS)
        self.variances[self.reads_input] = np.clip(by_input, *_VARIANCE_BOUNDS)[self.owners[self.reads_input]]

        noise = linearised.residual_squares / max(linearised.n_active - determined.sum(), _LEAST_FREEDOM)
        self.noise = float(np.clip(noise, max(self.noise / _MOST_NOISE_FALL, _LEAST_NOISE), 1))


def _first_variances(n_coordinates: int, n_inputs: int, widths: Sequence[int]) -> Floats:
    """Return each weight's first prior variance: 1 for a bias, and otherwise 1 over its unit's fan-in.

    Each unit's sum is then of size 1. In the first layer the fan-in counts inputs, since a categorical input has
    several coordinates but adds no more variance for that.
    """
    variances = []
    n_below, fan_in = n_coordinates, n_inputs
    for n_units in (*widths, 1):
        variances.append(np.tile([1 / fan_in] * n_below + [1], n_units))
        n_below = fan_in = n_units
    return np.concatenate(variances)


# Linearised about its weights, the network is a ridge regression on its Jacobian J. The next two classes solve that
# regression in the same terms, through J J' or through J' J, whichever is the smaller matrix.


class _PrimalRidge:
    """The linearised network, for at least as many runs as weights. It holds the curvature J J', and never all of J.

    With very many runs, the curvature is estimated from the first of them. The gradient is always exact.
    """

    def __init__(self, training: _Training, inputs: Floats, targets: Targets) -> None:
        """Sum the squared residuals, J times the residuals, and J J' over the runs, a chunk of runs at a time."""
        n_runs = inputs.shape[1]
        self.residual_squares = 0.0
        self.n_active = 0
        self._correlations = np.zeros(len(training.weights))  # J times the residuals
        for start in range(0, n_runs, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            jacobian, residuals, n_active = training.linearise(inputs[:, rows], targets[rows])
            self.residual_squares += float(residuals @ residuals)
            self.n_active += n_active
            self._correlations += jacobian @ residuals
            if start == 0:
                self._gram = jacobian @ jacobian.T
            elif start < _CURVATURE_ROWS:
                self._gram += jacobian @ jacobian.T
        if n_runs > _CURVATURE_ROWS:
            self._gram *= n_runs / _CURVATURE_ROWS

    def step(self, scores: Floats, noise: float, damping: float) -> Floats | None:
        """Return the step in the scores that minimises the damped cost, or None if its equations are singular.

        That cost is |residuals - J' step|^2 / noise + |scores + step|^2 + damping |step|^2.
        """
        return solve_shifted(self._gram, noise * (1 + damping), self._correlations - noise * scores)

    def determined(self, noise: float) -> Floats:
        """Return, for each weight, the share of its prior variance that the runs remove. It is between 0 and 1."""
        shift = noise + _JITTER * self._gram.trace()
        inverse_diagonal = inverse_forms(self._gram, shift)
        assert inverse_diagonal is not None
        return np.clip(1 - shift * inverse_diagonal, 0, 1)


class _DualRidge:
    """The linearised network, for fewer runs than weights. It holds J and J' J."""

    def __init__(self, training: _Training, inputs: Floats, targets: Targets) -> None:
        self._jacobian, self._residuals, self.n_active = training.linearise(inputs, targets)
        self.residual_squares = float(self._residuals @ self._residuals)
        self._gram = self._jacobian.T @ self._jacobian

    def step(self, scores: Floats, noise: float, damping: float) -> Floats | None:
        """Return the damped step in the scores, as `_PrimalRidge.step` does, by the Woodbury identity."""
        decay = -scores / (1 + damping)  # the step that the prior alone would take
        run_weights = solve_shifted(self._gram, noise * (1 + damping), self._residuals - decay @ self._jacobian)
        return None if run_weights is None else decay + self._jacobian @ run_weights

    def determined(self, noise: float) -> Floats:
        """Return, for each weight, the share of its prior variance that the runs remove. It is between 0 and 1."""
        shares = inverse_forms(self._gram, noise + _JITTER * self._gram.trace(), self._jacobian)
        assert shares is not None
        return np.clip(shares, 0, 1)


_Linearised = _PrimalRidge | _DualRidge
