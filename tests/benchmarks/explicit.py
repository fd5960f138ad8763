"""Our solver on features that are given as matrices, for comparisons with solvers that take nothing else."""

import numpy as np

from rkhsmetamod._ext.block import Need
from rkhsmetamod._ext.operators import FeatureOperator
from rkhsmetamod._ext.products import Pattern, Products
from rkhsmetamod._ext.spectra import feature_spectrum
from rkhsmetamod.solver.descent import Descent
from rkhsmetamod.solver.gap_rule import Budget, converge
from rkhsmetamod.solver.grams import Grams, Supplier, use_spectrum


class ExplicitGrams(Grams, Supplier):
    def __init__(self, blocks):
        self.blocks, self.n = blocks, blocks[0].shape[1]
        self.reaches = np.sqrt([np.vdot(block, block) for block in blocks])

    def supplier(self):
        return self

    def supply(self, group, block, need, demand):
        features = self.blocks[group]
        if need == Need.LARGER_HEAD:
            use_spectrum(block, feature_spectrum(features))
        else:
            products = Products(Pattern(np.arange(len(features))[:, None]), [features])
            block.use_operator(FeatureOperator(products, 0, np.zeros(1, dtype=np.intp), [features[:1]]))

    def times(self, groups, vectors):
        return [self.blocks[v] @ x @ self.blocks[v] for v, x in zip(groups, vectors, strict=True)]


def group_lasso(blocks, y, mu, tol):
    """The coefficients of each block of features, which has a feature a row."""
    descent = Descent(ExplicitGrams(blocks), y - y.mean())
    descent.set_penalties(len(y) * mu, 0)
    converge(descent, tol, Budget(10000))
    pairs = zip(blocks, descent.blocks, strict=True)
    return [features @ block.theta if block.active else np.zeros(len(features)) for features, block in pairs]
