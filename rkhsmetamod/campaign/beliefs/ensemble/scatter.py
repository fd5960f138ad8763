"""Decide whether the results' scatter about a smooth surface is noise, while no run has been repeated.

A process's *scatter* is the sum of its nugget and its noise. The two fit distinct settings equally well, but they lead
to different choices: a nugget is part of the function, so the best result is believed, and noise is averaged away. Only
a repeated run can tell them apart. So a campaign asks for one repeat once the scatter is large enough to matter, and
until then it goes by the surface: fine detail is plausible on a curved one, and not on a plane.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from .feature_map import LINEAR, SettingFeatures
from .prior import ProcessPrior

# A surface counts as a plane if its curvature has at most half the standard deviation of the scatter, which then hides
# it. A larger share would average more noise away, but would distrust more exact results on curved surfaces.
_HIDDEN_CURVATURE = 0.5**2
# Scatter matters if its standard deviation is a tenth of the results'. A smaller share would find fainter noise, but
# would spend a run on more of the exact campaigns.
_NOTABLE_SCATTER = 0.1**2


def is_nearly_plane(prior: ProcessPrior, runs: SettingFeatures) -> bool:
    """Return whether, at these runs, the process is expected to depart from a plane by much less than its scatter.

    The plane is in the inputs that the process uses. With the kernel matrix K, less its nugget, and the projection P
    onto what no plane can fit, the expected variance about the best plane is trace(P K) / trace(P).
    """
    if prior.is_linear:
        return True
    feature_map = prior.feature_map
    is_used = prior.weights[:, feature_map.inputs].any(axis=0)
    slopes = runs.values[is_used & (feature_map.kinds == LINEAR)]
    planes = orth(np.vstack([np.ones(len(runs)), slopes]).T)
    degrees_of_freedom = len(runs) - planes.shape[1]
    if not degrees_of_freedom:  # a plane fits any results, so the runs cannot show curvature
        return False
    kernel = replace(prior, nugget=0.0).covariance(runs, runs)
    curvature = (np.trace(kernel) - np.vdot(planes, kernel @ planes)) / degrees_of_freedom
    return bool(curvature <= _HIDDEN_CURVATURE * (prior.nugget + prior.noise))


def has_notable_scatter(priors: Sequence[ProcessPrior], results_variance: float) -> bool:
    """Return whether most of the processes have a scatter that matters beside the variance of the latent results."""
    scatters = [prior.nugget + prior.noise for prior in priors]
    return bool(np.median(scatters) > _NOTABLE_SCATTER * results_variance)
