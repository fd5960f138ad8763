"""Reads what R saved, without R."""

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

_ATOMIC = ("LGL", "INT", "REAL", "CPLX", "STR")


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
    constructors = {**parser.DEFAULT_ALTREP_MAP, b"rkhsmetamod_spectrum": _defer}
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
class _Deferred:
    """`Evalues` or `Q` of RKHSMetaModPy, which saves the arguments of `calc_Kv` in their place."""

    recipe: "RObject"
    group: str
    field: str


def _defer(state: "RObject") -> tuple[Any, _Deferred]:
    recipe, group, field = state.value[:3]
    source = _Deferred(recipe.referenced_object or recipe, group.value[0].value.decode(), field.value[0].value.decode())
    return replace(state.info, attributes=False), source


def _pairs(pairlist: "RObject | None") -> Iterator[tuple["RObject", "RObject"]]:
    while pairlist is not None and pairlist.info.type.name == "LIST":
        if pairlist.tag is not None:
            yield pairlist.tag.referenced_object or pairlist.tag, pairlist.value[0]
        pairlist = pairlist.value[1]


class _Reader:
    """Walks the lists itself: rdata's converter merges items of one name, and gives up at a function."""

    def __init__(self, parsed: "RData") -> None:
        self.encoding = parsed.extra.encoding or "utf-8"
        self.skipped: list[str] = []
        self._spectra: dict[int, Any] = {}

    def convert(self, item: "RObject", name: str) -> Any:
        kind, attributes = item.info.type.name, self._tagged(item.attributes)
        if isinstance(item.value, _Deferred):
            values = self._spectrum(item.value)[item.value.field].ravel(order="F")
            return self._array(values, attributes)
        if kind == "NILVALUE":
            return None
        if kind == "LIST":
            return Record({key: self.convert(value, key) for key, value in self._tagged(item).items()})
        classes = self._strings(attributes.get("class")) or []
        if {"data.frame", "factor"}.intersection(classes):
            return self._plain(item)
        if "rkhs_analysis" in classes:
            return self._analysis(dict(zip(self._strings(attributes["names"]) or [], item.value, strict=True)), name)
        if kind == "VEC":
            return self._list(item.value, self._strings(attributes.get("names")), name)
        if kind in _ATOMIC:
            values = self._plain(replace(item, attributes=None))
            if np.ma.is_masked(values):
                values = values.astype(float).filled(np.nan)
            return self._array(np.asarray(values), attributes)
        self.skipped.append(name)
        return None

    def _analysis(self, fields: dict[str, "RObject"], name: str) -> Any:
        """R keeps a result of `analyze` as the text of a saved file."""
        from .saved.archive import from_bytes

        if "saved" not in fields:
            raise ValueError(f"{name} is a result of analyze that has lost its field `saved`")
        return from_bytes(b64decode(fields["saved"].value[0].value), name)

    def _list(self, items: list["RObject"], names: list[str] | None, name: str) -> Any:
        if names == ["Evalues", "Q"] and all(isinstance(item.value, _Deferred) for item in items):
            values, vectors = (item.value for item in items)
            is_pair = values.recipe is vectors.recipe and values.group == vectors.group
            if is_pair and [values.field, vectors.field] == names:
                return self._spectrum(values)
        return r_list([self.convert(item, f"an item of {name}") for item in items], names)

    def _array(self, values: np.ndarray, attributes: dict[str, "RObject"]) -> Any:
        dim = self._plain(attributes["dim"]) if "dim" in attributes else ()
        axes = attributes["dimnames"].value if "dimnames" in attributes else [attributes.get("names")] * (not len(dim))
        return r_array(values, dim, [self._strings(axis) for axis in axes])

    def _spectrum(self, source: _Deferred) -> Any:
        key = id(source.recipe)
        if key not in self._spectra:
            self._spectra[key] = calc_Kv(**self._plain(source.recipe), verbose=False)["kv"]
        return self._spectra[key][source.group]

    def _tagged(self, pairlist: "RObject | None") -> dict[str, "RObject"]:
        return {self._plain(tag): value for tag, value in _pairs(pairlist)}

    def _strings(self, item: "RObject | None") -> list[str] | None:
        values = None if item is None else self._plain(replace(item, attributes=None))
        return None if values is None else ["NA" if value is None else str(value) for value in values]

    def _plain(self, item: "RObject") -> Any:
        from rdata.conversion import convert

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Missing constructor")  # a tibble, say, is read as a data frame
            return convert(item, default_encoding=self.encoding)
