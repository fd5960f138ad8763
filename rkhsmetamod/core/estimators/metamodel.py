"""What every metamodel shares: predictions and ANOVA terms, in the user's units and by the inputs' names.

A subclass's fit sets `inputs_` and `_function`, a `FittedFunction` of the inputs' positions. The terms are that
function's functional ANOVA (Hoeffding) decomposition: an intercept, a main effect for each input, and interactions.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import engine
from rkhsmetamod.core.anova.projection import with_terms
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.data.columns import index_of
from rkhsmetamod.data.dask_chunks import check_chunk, is_dask, paired_chunks
from rkhsmetamod.data.encoding import encode
from rkhsmetamod.data.output_cells import single_output
from rkhsmetamod.data.validation import check_table
from rkhsmetamod.inputs.axes import Axes

from .base import Estimator


class Metamodel(RegressorMixin, Estimator):
    """A regressor whose terms are the Hoeffding decomposition of its predictions under the input laws.

    Attributes
    ----------
    inputs_ : list
        Each input's law. Print it to see what was assumed.
    intercept_ : float
        The mean prediction under the input laws.
    terms_ : list of tuple of str
        The inputs of each term. Where terms are too many to list, the last is ``()``, labelled ``(other)``.
    term_variances_ : pandas.Series
        Each term's variance, labelled as ``a`` or ``a:b``.
    """

    inputs: Any
    _function: FittedFunction
    _stored = "inputs_ n_iter_ _function"

    @cached_property
    def _decomposed(self) -> FittedFunction:
        """The function with its terms. One that does not know them is only decomposed when they are asked for."""
        with engine():
            return with_terms(self._function, Axes.of(self.inputs_))

    @cached_property
    def intercept_(self) -> float:
        return self._decomposed.terms.intercept

    @cached_property
    def terms_(self) -> list[tuple[str, ...]]:
        return [tuple(self.inputs_[a].name for a in group) for group in self._decomposed.terms.listed]

    @cached_property
    def term_variances_(self) -> "pd.Series[float]":
        return self._decomposed.terms.labelled(self.inputs_)

    def predict(self, X: Any) -> Any:
        """Return the metamodel's values at the rows of X, in the units of y. A Dask table gives a Dask array."""
        check_is_fitted(self)
        if not is_dask(X):
            with engine():
                return self._function.predict(self._positions(X))
        if hasattr(X, "columns"):
            return X.map_partitions(self._predict_chunk, meta=np.empty(0))
        return X.rechunk({1: -1}).map_blocks(self._predict_chunk, drop_axis=1, meta=np.empty(0))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of the variance of y that is predicted from the rows of X: scikit-learn's R2."""
        if not is_dask(X):
            predicted = self.predict(X)
            return float(r2_score(single_output(y, len(predicted)), predicted, sample_weight=sample_weight))
        import dask

        # Each chunk is predicted beside its own y, since predictions computed apart could come in another order.
        vectors = [y] if sample_weight is None else [y, sample_weight]
        stack = dask.delayed(self._stack_with_predictions)
        table = np.vstack(dask.compute(*(stack(*chunk) for chunk in paired_chunks(X, *vectors))))
        weights = None if sample_weight is None else table[:, 2]
        return float(r2_score(table[:, 1], table[:, 0], sample_weight=weights))

    def predict_terms(self, X: Any) -> pd.DataFrame:
        """Return each term's values at the rows of X. With `intercept_`, they add up to the prediction."""
        check_is_fitted(self)
        with engine():
            positions = self._positions(X)
            terms = self._decomposed.terms
            values = self._decomposed.term_values(positions, terms.groups)
            if terms.rest:  # the terms that are not listed share a last column
                unlisted = self._function.predict(positions) - terms.intercept - values.sum(axis=1)
                values = np.c_[values, unlisted]
        return pd.DataFrame(values, index_of(X), self.term_variances_.index)

    def _positions(self, X: Any) -> Floats:
        """Check a table of new settings, and return their positions. Warn if the model must extrapolate to them."""
        return encode(check_table(self, X, reset=False), self.inputs_, check_range=True)

    def _predict_chunk(self, X: Any) -> Floats:
        """Return the predictions at one chunk of a Dask table, which may have no rows."""
        return self.predict(X) if len(X) else np.empty(0)

    def _stack_with_predictions(self, X: Any, *vectors: Any) -> Floats:
        """Return a matrix whose columns are the predictions at one chunk of X, and then that chunk of each vector."""
        for vector in vectors:
            check_chunk(X, vector)
        return np.column_stack([self._predict_chunk(X), *(np.asarray(vector, dtype=float) for vector in vectors)])


def fitted_function(model: Metamodel) -> FittedFunction:
    """Return a metamodel's function. Beside its public names, that is all that the layers above may know of it."""
    return model._function
