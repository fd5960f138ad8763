"""Reading the fitted models that are passed back to the CRAN functions.

They may have been made by this package, by R, or by a script that put the lists together by hand.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats

from . import arguments
from .lists import fields_of, items_of


@dataclass(frozen=True)
class Fit:
    """One lasso or ridge fit that a user passed in. Each field is checked when it is read."""

    fields: dict[str, Any]  # under R's names
    name: str  # what a message calls the fit, such as "model 2 of res"

    def __contains__(self, key: str) -> bool:
        return key in self.fields

    def _numbers(self, key: str) -> Floats:
        """Return a field as finite floats, or raise an error if it is missing or holds anything else."""
        field = fields_of(self.fields, self.name, key)[key]
        return arguments.numbers(field, f"{key} of {self.name}")

    @property
    def intercept(self) -> float:
        """The fit's intercept, after checking that the user's list holds exactly one number for it."""
        values = self._numbers("intercept")
        if values.size != 1:
            raise ValueError(f"intercept of {self.name} must be one number; got {values.size}")
        return float(values.item())

    def table(self, key: str, shape: tuple[int | None, int | None] = (None, None)) -> Floats:
        """Return the field ``teta`` or ``fit.v`` as an array of shape (groups, n).

        `shape` is the shape that it must have, with None where any size will do.
        """
        values = self._numbers(key)
        if key == "fit.v":  # R gives this one a column for each group
            values = values.T
        values = np.atleast_2d(values)
        if values.ndim != 2 or any(size not in (None, found) for size, found in zip(shape, values.shape, strict=True)):
            raise ValueError(
                f"{key} of {self.name} is for {values.shape[0]} groups and {values.shape[-1]} rows, but here "
                f"there are {shape[0] or values.shape[0]} groups and {shape[1]} rows"
            )
        return values

    @property
    def group_names(self) -> list[str] | None:
        """The names of all the fit's groups, from the first field that is labelled with them; None if no field is."""
        return (
            _axis_labels(self.fields.get("teta"), axis=0, ndim=2)
            or _axis_labels(self.fields.get("fit.v"), axis=1, ndim=2)
            # Where gamma is 0, R's RKHSMetMod names the groups in Norm.H alone.
            or _axis_labels(self.fields.get("Norm.H"), axis=0, ndim=1)
            or None
        )


def _axis_labels(value: Any, axis: int, ndim: int) -> list[str] | None:
    """Return the labels along one axis of an array of `ndim` axes, or None unless it has labels and all are strings."""
    if hasattr(value, "axes"):  # pandas
        labels = value.axes[axis] if value.ndim == ndim else None
    elif hasattr(value, "coords"):  # xarray, from rdata
        labels = value[value.dims[axis]].values if value.ndim == ndim else None
    elif ndim == 1:  # an rpy2 vector
        labels = getattr(value, "names", None)
    else:  # an rpy2 matrix
        labels = getattr(value, "colnames" if axis else "rownames", None)
    if labels is None or not hasattr(labels, "__len__") or not all(isinstance(label, str) for label in labels):
        return None
    return [str(label) for label in labels]


def read_fits(models: Any, name: str, most: int | None = None) -> list[Fit]:
    """Return the fit of each model in the argument `models`, which messages call `name`.

    In place of a list of models, it may be one model, one bare fit, or the result of `grplasso_q` or `RKHSMetMod_qmax`.
    If `most` is given, any further items are not read.
    """
    names, items = items_of(models, name)
    if names and "mus" in names:  # a search's result, whose last item holds what it found
        return read_fits(items[-1], name, most)
    is_one_model = names and "gamma" in names
    if is_one_model or _is_fit(names):
        return [_read_fit(models, name)]
    if not items:
        raise ValueError(f"{name} holds no model")
    return [_read_fit(item, f"model {number} of {name}") for number, item in enumerate(items[:most], 1)]


def _is_fit(names: list[str] | None) -> bool:
    """Return whether a list with these field names is a bare fit, and not a model or a list of models."""
    return names is not None and ("teta" in names or "fit.v" in names)


def _read_fit(model: Any, name: str) -> Fit:
    """Return the fit within one model, or the model itself if it is a bare fit."""
    names, items = items_of(model, name)
    if _is_fit(names):
        return Fit(fields_of(model, name), name)
    if names and "Meta-Model" in names:
        return Fit(fields_of(items[names.index("Meta-Model")], name), name)
    if len(items) < 3:
        raise ValueError(f"{name} must be a fit, or hold mu, gamma and then the fit")
    return Fit(fields_of(items[2], name), name)  # R reads the third item, so scripts give it any name
