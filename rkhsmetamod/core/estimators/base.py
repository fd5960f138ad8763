"""What every estimator shares: scikit-learn's constructor, and a `fit` that reads the data and then fits them.

A subclass implements `_fit_dataset`, and its public `fit` calls `_read_and_fit`. A caller that has read the data
already, as `analyze` has, enters through `fit_dataset` instead.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar, dataclass_transform

from sklearn.base import BaseEstimator

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import warn
from rkhsmetamod._progress import progress_bar
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import engine
from rkhsmetamod.data.columns import is_misaligned
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.data.input_table import InputTable
from rkhsmetamod.data.validation import check_response, check_shape, record_columns, require_in_memory
from rkhsmetamod.inputs.laws import InputLaw

T = TypeVar("T")


@dataclass_transform(eq_default=False)
def with_constructor(cls: type[T]) -> type[T]:
    """Give a class the constructor that scikit-learn asks for, which only stores the class's annotated parameters."""
    dataclass(cls, eq=False, repr=False, match_args=False)
    delattr(cls, "__dataclass_fields__")  # or a subclass would pass for a dataclass of these fields alone
    return cls


class Estimator(Saved, BaseEstimator, ABC):
    """A scikit-learn estimator that can be saved, and that keeps its last fit if a new one fails."""

    _stored = "n_features_in_ feature_names_in_"
    _progress_label = "Fitting"
    inputs_: list[InputLaw]

    @abstractmethod
    def _fit_dataset(self, data: Any, advance: Callable[[float], None]) -> Any:
        """Fit to data of the kind that `_read` returns, and set the fitted attributes.

        `advance` is called with the share of the work that is done. Any result is passed on by `fit_dataset`.
        """

    def _read_and_fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Read the arguments of `fit`, fit to them, and return the estimator."""
        with self._fitting() as advance:
            data = self._read(X, y, groups)
            record_columns(self, data.X)
            self._fit_dataset(data, advance)
        return self

    def _read(self, X: Any, y: Any, groups: Any) -> Any:
        """Check the arguments of `fit`, and return them as a `Dataset`."""
        X = self._check_training_table(X, y)
        return Dataset(InputTable(X, self._declared_inputs(X)), self._read_output(y, len(X)), groups)

    def _check_training_table(self, X: Any, y: Any) -> Any:
        """Return X as a data frame or an array in memory. Warn if its row labels suggest another pairing with y."""
        require_in_memory(self, X)
        # `analyze` refuses these, but scikit-learn's estimators ignore row labels, and a program may rely on that.
        if is_misaligned(X, y):
            warn(
                "X and y have the same row labels in different orders, and their rows are paired by position. "
                "Align them, or pass arrays."
            )
        return check_shape(X)

    def _declared_inputs(self, X: Any) -> Any:
        """Return what the estimator's parameters say about the columns of X, in the form of an `inputs` argument."""
        return self.inputs

    def _read_output(self, y: Any, n_runs: int) -> Floats:
        """Return y as a vector of finite floats."""
        return check_response(self, y, n_runs)

    @contextmanager
    def _fitting(self) -> Iterator[Callable[[float], None]]:
        """Clear the last fit, and yield a function that moves the progress bar.

        If the block fails or is interrupted, the last fit is put back whole.
        """
        before = dict(vars(self))
        for name in before:
            if name.endswith("_") or isinstance(getattr(type(self), name, None), cached_property):
                delattr(self, name)
        try:
            with engine(), progress_bar(getattr(self, "verbose", False), self._progress_label) as advance:
                yield advance
        except BaseException:
            self.__dict__ = before
            raise

    def _levels(self) -> dict[str, tuple[Any, ...]]:
        """Return what `input_levels` does. A model with no `inputs_` overrides this."""
        return {law.name: law.levels for law in self.inputs_}


def fit_dataset(model: Estimator, data: Any) -> Any:
    """Fit a model to data that have been read already, and return whatever its `_fit_dataset` does.

    The laws, groups and noise are those of `data`, whatever the model's parameters say.
    """
    with model._fitting() as advance:
        record_columns(model, data.X)
        return model._fit_dataset(data, advance)


def input_levels(model: Estimator) -> dict[str, tuple[Any, ...]]:
    """Return the levels of each of a fitted model's inputs, by name. An input that holds numbers has none."""
    return model._levels()
