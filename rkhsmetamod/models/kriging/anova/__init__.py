"""Exact kriging on an ANOVA kernel, whose prediction splits exactly into terms."""
