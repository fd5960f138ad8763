"""What the classifiers share. There are two classes, and the model gives the log-odds of the second."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some
from rkhsmetamod.data.columns import index_of, require_finite
from rkhsmetamod.data.output_cells import single_output
from rkhsmetamod.data.validation import require_response


class BinaryClassifier(ClassifierMixin, ABC):
    """A mixin that reads y as two classes, and turns a model's log-odds into probabilities and labels."""

    _stored = "classes_"

    @abstractmethod
    def decision_function(self, X: Any) -> Floats:
        """Return the log-odds of ``classes_[1]`` at each row of X."""

    def predict_proba(self, X: Any) -> Floats:
        """Return the probabilities at the rows of X, with a column for each of `classes_`."""
        return np.asarray(expit(np.outer(self.decision_function(X), [-1, 1])))

    def predict(self, X: Any) -> np.ndarray:
        """Return the likelier class at each row of X."""
        is_second = self.decision_function(X) > 0
        return np.asarray(self.classes_[is_second.astype(int)])

    def _read_output(self, y: Any, n_runs: int) -> Floats:
        """Set `classes_` to the two labels of y in sorted order, and return each row's class as 0 or 1."""
        require_response(self, y)
        labels = column_or_1d(y, warn=True)
        _require_present(y, labels)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) == 1:
            raise ValueError(f"y has only one class, {some(self.classes_)}; a classifier needs two")
        if len(self.classes_) > 2:
            raise ValueError(
                f"Only binary classification is supported, and y has the classes {some(self.classes_)}. "
                "Wrap the estimator in scikit-learn's OneVsRestClassifier."
            )
        return single_output(codes, n_runs)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _require_present(y: Any, labels: np.ndarray) -> None:
    """Raise an error that names the rows whose label is missing, masked or infinite. `labels` is y as a vector."""
    values = labels.astype(float) if labels.dtype.kind == "f" else np.zeros(len(labels))
    values[pd.isna(labels)] = np.nan
    if np.ma.isMaskedArray(y):
        values[np.ma.getmaskarray(y).ravel()] = np.nan
    require_finite(values, "y", index_of(y))
