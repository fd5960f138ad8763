"""The latent scale on which the default belief models the results: that of a warped Gaussian process.

A few dreadful runs, such as a penalty of -1e6, would hide all the differences among the good ones. So the results are
standardised to z = (y - anchor) / unit, and each negative z is drawn in to -log(1 - strength z) / strength. The good
results, above the anchor, stay linear. The strength is sampled with the other hyperparameters.
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats

_ANCHOR_QUANTILE = 0.75  # the best quarter of the results, among which the optimum is sought, is never warped
_ROUNDING = 1e-9  # a result this close to the anchor, as a share of the farthest one's distance, lies on it
_LARGEST_EXPONENT = 50  # a wild extrapolation is then large, but its square is still finite


@dataclass(frozen=True)
class OutputWarp:
    """`anchor` and `unit` are in the units of y. With a `strength` of 0, the results are only standardised."""

    anchor: float
    unit: float
    strength: float = 0.0

    @classmethod
    def of(cls, y: Floats) -> "OutputWarp":
        """Return a warp of no strength, whose unit is the median distance from the anchor: outliers do not sway it."""
        anchor = float(np.quantile(y, _ANCHOR_QUANTILE))
        distances = np.abs(y - anchor)
        if not distances.any():
            return cls(anchor, 1.0)
        return cls(anchor, float(np.median(distances[distances > _ROUNDING * distances.max()])))

    def latent(self, y: Floats) -> Floats:
        """Return the results on the latent scale: standardised, with those below the anchor drawn in by a logarithm."""
        z = (y - self.anchor) / self.unit
        if not self.strength:
            return z
        return np.maximum(z, 0) - np.log1p(-self.strength * np.minimum(z, 0)) / self.strength

    def output(self, latent: Floats) -> Floats:
        """Return the results that have these latent values: the inverse of `latent`."""
        z = latent
        if self.strength:
            exponents = np.clip(-self.strength * latent, 0, _LARGEST_EXPONENT)
            z = np.maximum(latent, 0) - np.expm1(exponents) / self.strength
        return self.anchor + self.unit * z

    def slopes(self, latent: Floats) -> Floats:
        """Return the derivative of the latent value in z, at these latent values. It is 1 above the anchor."""
        return np.exp(np.clip(self.strength * latent, -_LARGEST_EXPONENT, 0))

    def output_errors(self, latent: Floats, latent_errors: Floats | float) -> Floats:
        """Return what small errors about these latent values come to in the units of y (the delta method)."""
        return latent_errors * self.unit / self.slopes(latent)
