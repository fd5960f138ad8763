"""What the classifiers share: two classes, and a model of the log-odds of the second."""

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
from rkhsmetamod.data.columns import require_finite
from rkhsmetamod.data.validation import require_response


class BinaryClassifier(ClassifierMixin, ABC):
    _stored = "classes_"

    @abstractmethod
    def decision_function(self, X: Any) -> Floats: ...

    def predict_proba(self, X: Any) -> Floats:
        """The probabilities at the rows of X, with a column for each of `classes_`."""
        return np.asarray(expit(np.outer(self.decision_function(X), [-1, 1])))

    def predict(self, X: Any) -> np.ndarray:
        """The likelier class at each row of X."""
        is_second = self.decision_function(X) > 0
        return np.asarray(self.classes_[is_second.astype(int)])

    def _encode_classes(self, y: Any) -> Floats:
        """Sets `classes_`, and gives each row's as 0 or 1."""
        require_response(self, y)
        index = y.index if isinstance(y, pd.Series | pd.DataFrame) else None
        labels = column_or_1d(y, warn=True)
        missing = pd.isna(labels) | (np.ma.getmaskarray(y).ravel() if np.ma.isMaskedArray(y) else False)
        require_finite(np.where(missing, np.nan, labels if labels.dtype.kind == "f" else 0), "y", index)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) == 1:
            raise ValueError(f"y has only one class, {some(self.classes_)}; a classifier needs two")
        if len(self.classes_) > 2:
            raise ValueError(
                f"Only binary classification is supported, and y has the classes {some(self.classes_)}. "
                "Wrap the estimator in scikit-learn's OneVsRestClassifier."
            )
        return codes.astype(float)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
