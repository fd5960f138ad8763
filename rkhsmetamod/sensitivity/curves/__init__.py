"""The sensitivity analysis of an output that is a curve: Sobol indices at each point, and of the whole curve."""
