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
    #
    # Curves.
    #
    # Analyses.
    #
    # Campaigns.
}
