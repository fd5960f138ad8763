"""What every metamodel shares: a fitted function, offered in the user's units and names."""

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
from rkhsmetamod.data.dask_chunks import check_chunk, is_dask, paired_chunks
from rkhsmetamod.data.encoding import encode, resolve_laws
from rkhsmetamod.data.runs import LocalRuns
from rkhsmetamod.data.validation import check_local_runs, check_table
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

    # A function that does not know its terms is only decomposed when they are asked for.
    @cached_property
    def _decomposed(self) -> FittedFunction:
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
        """The metamodel's values at the rows of X, in the units of y. A Dask table gives a Dask array."""
        check_is_fitted(self)
        if not is_dask(X):
            with engine():
                return self._function.predict(self._positions(X))
        if hasattr(X, "columns"):
            return X.map_partitions(self._predict_chunk, meta=np.empty(0))
        return X.rechunk({1: -1}).map_blocks(self._predict_chunk, drop_axis=1, meta=np.empty(0))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the variance of y that is predicted from the rows of X: scikit-learn's R2."""
        if not is_dask(X):
            return float(super().score(X, y, sample_weight))
        import dask

        # Predictions that were computed apart from y could come in another order.
        chunks = paired_chunks(X, y, *([] if sample_weight is None else [sample_weight]))
        scored = dask.delayed(self._beside_predictions)
        predicted, observed, *weights = np.vstack(dask.compute(*(scored(*chunk) for chunk in chunks))).T
        return float(r2_score(observed, predicted, sample_weight=weights[0] if weights else None))

    def predict_terms(self, X: Any) -> pd.DataFrame:
        """Each term's values at the rows of X. With `intercept_`, they add up to the prediction."""
        check_is_fitted(self)
        with engine():
            positions, terms = self._positions(X), self._decomposed.terms
            values = self._decomposed.term_values(positions, terms.groups)
            if terms.rest:
                values = np.c_[values, self._function.predict(positions) - terms.intercept - values.sum(axis=1)]
        return pd.DataFrame(values, X.index if isinstance(X, pd.DataFrame) else None, self.term_variances_.index)

    def _read(self, X: Any, y: Any) -> tuple[LocalRuns, Floats]:
        """For a fit that needs all the rows at once: sets the laws, and gives the checked runs and their positions."""
        runs = check_local_runs(self, X, y)
        self.inputs_ = resolve_laws(self.inputs, runs)
        return runs, encode(runs.X, self.inputs_)

    def _positions(self, X: Any) -> Floats:
        return encode(check_table(self, X, reset=False), self.inputs_, check_range=True)

    def _predict_chunk(self, X: Any) -> Floats:
        return self.predict(X) if len(X) else np.empty(0)

    def _beside_predictions(self, X: Any, *vectors: Any) -> Floats:
        for vector in vectors:
            check_chunk(X, vector)
        return np.column_stack([self._predict_chunk(X), *(np.asarray(vector, dtype=float) for vector in vectors)])


def fitted_function(model: Metamodel) -> FittedFunction:
    """All that the layers above may know of a metamodel, beside its public names."""
    return model._function
