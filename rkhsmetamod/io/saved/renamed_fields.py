"""The stored attributes that a release has renamed, with no other change to the object.

Each key is a kind's tag and the last version that had the old names. Its value maps each old name to the new one.
"""

RENAMED_FIELDS: dict[tuple[str, int], dict[str, str]] = {
    # Input laws.
    #
    # Kernels and ANOVA terms.
    #
    # The sparse RKHS method and the CRAN functions.
    #
    # Hierarchical kernel learning and sail.
    #
    # Kriging and the blend.
    ("blend", 1): {"shape": "ordinary_kriging", "freedom": "degrees_of_freedom"},
    ("local-kriged", 1): {"prior": "prior_variance"},
    ("screened", 1): {"doubt": "coefficient_variance"},
    #
    # Curves.
    ("curve-form", 1): {"shape": "components"},
    ("sized-curve-form", 1): {"size": "log_size", "shape": "profile"},
    ("aligned-curve-form", 1): {"clock": "warping", "shape": "aligned", "places": "unit_times"},
    ("curve-emulator", 1): {"errors": "score_stds"},
    ("remoteness", 1): {"usual": "mean_variance"},
    #
    # Analyses.
    #
    # Campaigns.
    ("linear-belief", 1): {"settings": "model"},
    ("published-belief", 1): {"settings": "model"},
}
