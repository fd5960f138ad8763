"""Serve `summary` of R's campaign. Its other methods need only `objects.py`."""

from typing import Any

from rkhsmetamod import KnowledgeGradient


def figures(campaign: KnowledgeGradient) -> dict[str, Any]:
    """Return what one more run is expected to gain, the noise, and what the belief knows of the inputs, if anything."""
    return {
        "expected_gain": campaign.values_.max(),
        "noise_variance": campaign.noise_variance_,
        "probabilities": getattr(campaign, "probabilities_", None),
        "slopes": getattr(campaign, "coef_", None),
    }
