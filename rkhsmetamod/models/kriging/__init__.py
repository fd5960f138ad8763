"""Kriging on centred ANOVA kernels."""
