"""The sparse kernel ANOVA metamodel: a ridge group sparse fit in a reproducing kernel Hilbert space (RKHS)."""
