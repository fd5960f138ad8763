"""Kriging, which is Gaussian process regression. `KrigingRegressor` and the blend are both built on it.

`anova` is exact kriging on a kernel whose prediction splits into ANOVA terms. `radial` is exact kriging on a kernel of
the distance between points. `vecchia` is the approximation for many runs.
"""
