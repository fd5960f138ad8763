"""What every estimator shares."""

from abc import ABC
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, dataclass_transform

from sklearn.base import BaseEstimator

from rkhsmetamod._progress import progress_bar
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import engine
from rkhsmetamod.inputs.laws import InputLaw

T = TypeVar("T")


@dataclass_transform(eq_default=False)
def with_constructor(cls: type[T]) -> type[T]:
    """Gives a class the constructor that scikit-learn asks for, which only stores its annotated parameters."""
    dataclass(cls, eq=False, repr=False, match_args=False)
    delattr(cls, "__dataclass_fields__")  # or a subclass would pass for a dataclass of these fields alone
    return cls


class Estimator(Saved, BaseEstimator, ABC):
    _stored = "n_features_in_ feature_names_in_"
    inputs_: list[InputLaw]

    @contextmanager
    def _fitting(self, description: str = "Fitting") -> Iterator[Callable[[float], None]]:
        """Wraps `fit`, and gives it a progress bar. One that fails, or is interrupted, leaves the last fit whole."""
        before = dict(vars(self))
        for name in before:
            if name.endswith("_") or isinstance(getattr(type(self), name, None), cached_property):
                delattr(self, name)
        try:
            with engine(), progress_bar(getattr(self, "verbose", False), description) as advance:
                yield advance
        except BaseException:
            self.__dict__ = before
            raise

    def _levels(self) -> dict[str, tuple[Any, ...]]:
        return {law.name: law.levels for law in self.inputs_}


def input_levels(model: Estimator) -> dict[str, tuple[Any, ...]]:
    """The fitted inputs by name, each with its levels if it holds labels."""
    return model._levels()
