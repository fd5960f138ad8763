"""Read the .rds and .RData files that R saved, without R.

The library rdata parses a file into a tree of R objects, and this module turns that tree into the values that the CRAN
functions take. The R package RKHSMetaModPy saves two things in forms of its own: a result of `analyze` as the text of
a saved file, and the eigendecompositions in a `Kv` as the arguments of `calc_Kv` that compute them again.
"""

import warnings
from base64 import b64decode
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rkhsmetamod._messages import some, warn
from rkhsmetamod.cran.kv import calc_Kv
from rkhsmetamod.cran.lists import Record
from rkhsmetamod.cran.r_values import r_array, r_list

from .atomic import FilePath

if TYPE_CHECKING:
    from rdata.parser import RData, RObject

_ATOMIC_TYPES = ("LGL", "INT", "REAL", "CPLX", "STR")  # R's vectors of booleans, numbers and text


def read_r(path: FilePath) -> Any:
    """Read the .rds or .RData file at `path`. R need not be installed.

    A `Kv`, a fit, a list of models or a table of errors, from the CRAN package or from RKHSMetaModPy, can be
    passed to the CRAN functions as it is. A result of R's `analyze` becomes what Python's returns.

    Returns
    -------
    object
        The object that ``saveRDS`` wrote, or a mapping from names to the objects that ``save`` wrote. Named lists
        become mappings, and what has names or dimnames becomes a pandas object. Functions, environments and the like
        become None, with a warning.

    Examples
    --------
    After ``saveRDS(c(0.5, 2), "values.rds")`` in R, or the same from Python:

    >>> import numpy as np, rdata
    >>> from rkhsmetamod import read_r
    >>> rdata.write_rds("values.rds", np.array([0.5, 2]))
    >>> read_r("values.rds").tolist()
    [0.5, 2.0]
    """
    from rdata import parser

    content = Path(path).expanduser().read_bytes()
    constructors = {**parser.DEFAULT_ALTREP_MAP, b"rkhsmetamod_spectrum": _parse_deferred}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the file's extension, which does not matter
            parsed = parser.parse_data(content, altrep_constructor_dict=constructors)
    except Exception as error:  # the parser has no error of its own
        raise ValueError(
            f"{path} is not a whole .rds or .RData file, or holds more than can be read without R ({error!r}). "
            "In R, write the one object that you need with saveRDS()."
        ) from error
    reader = _Reader(parsed)
    value = reader.convert(parsed.object, "the file's object")
    if reader.skipped:
        warn(
            f"{path}: only data can be read without R, so None stands for {some(reader.skipped)}. "
            "To use those, open the file in R."
        )
    return value


@dataclass
class _DeferredVector:
    """The eigenvalues or eigenvectors of one group's Gram matrix, which RKHSMetaModPy did not write to the file."""

    recipe: "RObject"  # an R environment with the arguments of `calc_Kv`. All vectors of one Kv share it.
    group: str  # such as "v1.2."
    field: str  # "Evalues" or "Q"


def _parse_deferred(state: "RObject") -> tuple[Any, _DeferredVector]:
    """Return the header and the value that rdata's parser needs for one of RKHSMetaModPy's lazy (ALTREP) vectors."""
    recipe, group, field = state.value[:3]
    vector = _DeferredVector(
        recipe=recipe.referenced_object or recipe,
        group=group.value[0].value.decode(),
        field=field.value[0].value.decode(),
    )
    return replace(state.info, attributes=False), vector


def _tagged_items(pairlist: "RObject | None") -> Iterator[tuple["RObject", "RObject"]]:
    """Yield each (name, value) of a pairlist, the linked list in which R keeps attributes and a workspace."""
    while pairlist is not None and pairlist.info.type.name == "LIST":
        if pairlist.tag is not None:
            yield pairlist.tag.referenced_object or pairlist.tag, pairlist.value[0]
        pairlist = pairlist.value[1]


class _Reader:
    """Converts one file's tree of R objects to Python values.

    It walks the lists itself, because rdata's converter merges the items of one name, and gives up at a function.
    """

    def __init__(self, parsed: "RData") -> None:
        self.encoding = parsed.extra.encoding or "utf-8"
        self.skipped: list[str] = []  # the names of the objects that are no data, and became None
        self._kv_by_recipe: dict[int, Any] = {}

    def convert(self, item: "RObject", name: str) -> Any:
        """Return the Python value of an R object. Messages call the object `name`."""
        r_type = item.info.type.name
        attributes = self._pairlist_as_dict(item.attributes)
        if isinstance(item.value, _DeferredVector):
            values = self._spectrum(item.value)[item.value.field].ravel(order="F")
            return self._array(values, attributes)
        if r_type == "NILVALUE":
            return None
        if r_type == "LIST":  # a pairlist, such as a workspace
            return Record({key: self.convert(value, key) for key, value in self._pairlist_as_dict(item).items()})
        classes = self._strings(attributes.get("class")) or []
        if {"data.frame", "factor"}.intersection(classes):
            return self._convert_by_rdata(item)
        if "rkhs_analysis" in classes:
            field_names = self._strings(attributes["names"]) or []
            return self._analysis(dict(zip(field_names, item.value, strict=True)), name)
        if r_type == "VEC":  # an ordinary list
            return self._list(item.value, self._strings(attributes.get("names")), name)
        if r_type in _ATOMIC_TYPES:
            values = self._convert_by_rdata(replace(item, attributes=None))
            if np.ma.is_masked(values):  # integers or booleans with NA
                values = values.astype(float).filled(np.nan)
            return self._array(np.asarray(values), attributes)
        self.skipped.append(name)
        return None

    def _analysis(self, fields: dict[str, "RObject"], name: str) -> Any:
        """Return a result of R's `analyze` as Python's own. Its field `saved` is a saved file, in base64."""
        from .saved.archive import from_bytes

        if "saved" not in fields:
            raise ValueError(f"{name} is a result of analyze that has lost its field `saved`")
        return from_bytes(b64decode(fields["saved"].value[0].value), name)

    def _list(self, items: list["RObject"], item_names: list[str] | None, name: str) -> Any:
        """Return an R list as a list or a mapping. An unaltered list(Evalues, Q) stays lazy, as `calc_Kv` makes it."""
        if item_names == ["Evalues", "Q"] and all(isinstance(item.value, _DeferredVector) for item in items):
            values, vectors = (item.value for item in items)
            is_one_group = values.recipe is vectors.recipe and values.group == vectors.group
            if is_one_group and [values.field, vectors.field] == item_names:
                return self._spectrum(values)
        return r_list([self.convert(item, f"an item of {name}") for item in items], item_names)

    def _array(self, values: np.ndarray, attributes: dict[str, "RObject"]) -> Any:
        """Return flat `values` with the dimensions and the labels that their R attributes give them."""
        dim = self._convert_by_rdata(attributes["dim"]) if "dim" in attributes else ()
        if "dimnames" in attributes:
            labels = attributes["dimnames"].value
        else:
            labels = [] if len(dim) else [attributes.get("names")]
        return r_array(values, dim, [self._strings(axis) for axis in labels])

    def _spectrum(self, vector: _DeferredVector) -> Any:
        """Return the mapping with `Evalues` and `Q` for the vector's group. `calc_Kv` runs once for each saved Kv."""
        key = id(vector.recipe)
        if key not in self._kv_by_recipe:
            self._kv_by_recipe[key] = calc_Kv(**self._convert_by_rdata(vector.recipe), verbose=False)["kv"]
        return self._kv_by_recipe[key][vector.group]

    def _pairlist_as_dict(self, pairlist: "RObject | None") -> dict[str, "RObject"]:
        """Return the pairlist's values, not yet converted, by their names."""
        return {self._convert_by_rdata(tag): value for tag, value in _tagged_items(pairlist)}

    def _strings(self, item: "RObject | None") -> list[str] | None:
        """Return a vector of names as strings, with "NA" for a missing one; or None if there is no such vector."""
        values = None if item is None else self._convert_by_rdata(replace(item, attributes=None))
        if values is None:
            return None
        return ["NA" if value is None else str(value) for value in values]

    def _convert_by_rdata(self, item: "RObject") -> Any:
        """Return what rdata's own converter makes of an object, which serves for vectors, factors and data frames."""
        from rdata.conversion import convert

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Missing constructor")  # a tibble, say, is read as a data frame
            return convert(item, default_encoding=self.encoding)
