"""Dask tables whose rows belong together, as chunks that keep them paired.

Dask optimises each table apart. It may then shuffle the same rows twice, in two orders, or fuse more files for one
table than for another. So the chunks here come from graphs that are left as the user wrote them.
"""

from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._messages import warn

_UNORDERED = ("diskshuffle", "p2pshuffle", "hashjoinp2p")  # Dask's tasks whose rows come in the order of arrival
NOT_ALIKE = "X and y must be partitioned alike, as columns of one Dask data frame are"


def is_dask(table: Any) -> bool:
    return hasattr(table, "__dask_graph__") and hasattr(table, "to_delayed")


def in_memory(*arguments: Any) -> tuple[Any, ...]:
    """The same arguments, with their Dask tables computed together. An argument may be a dict of columns."""
    tables = [part for given in arguments for part in (given.values() if type(given) is dict else [given])]
    if not (remote := list(filter(is_dask, tables))):
        return arguments
    import dask

    _check_order([table for table in tables if hasattr(table, "__len__")])
    computed = {id(table): chunks for table, chunks in zip(remote, dask.compute(*map(_chunks, remote)), strict=True)}

    def local(given: Any) -> Any:
        return _joined(computed[id(given)]) if is_dask(given) else given

    return tuple({k: local(v) for k, v in a.items()} if type(a) is dict else local(a) for a in arguments)


def paired_chunks(X: Any, *vectors: Any) -> list[tuple[Any, ...]]:
    """Each delayed chunk of the Dask table X, with the same rows of each vector, which may be in memory."""
    import dask
    import dask.array

    _check_order([X, *vectors])
    columns, lengths = [_chunks(X)], None
    for vector in vectors:
        y = vector if is_dask(vector) else dask.array.from_array(np.asarray(vector))
        if not _is_frame(y) and not np.isnan(y.shape[0]):
            is_known = not (_is_frame(X) or np.isnan(X.shape[0]))
            lengths = lengths or (X.chunks[0] if is_known else dask.compute(*map(dask.delayed(len), columns[0])))
            if sum(lengths) != y.shape[0]:
                raise ValueError(f"X has {sum(lengths)} rows, but y has {y.shape[0]}")
            y = y.rechunk({0: lengths})
        columns.append(_chunks(y))
        if len(columns[-1]) != len(columns[0]):
            raise ValueError(f"{NOT_ALIKE}: X has {len(columns[0])} chunks, and y has {len(columns[-1])}")
    return list(zip(*columns, strict=True))


def check_chunk(X: Any, y: Any) -> None:
    if np.shape(y) not in ((len(X),), (len(X), 1)):
        raise ValueError(f"{NOT_ALIKE}: a chunk has {len(X)} rows, and y has {np.shape(y)}")
    is_labelled = isinstance(X, pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame)
    if is_labelled and not X.index.equals(y.index) and X.index.isin(y.index).all():
        raise ValueError(f"{NOT_ALIKE}: a chunk has the same row labels in different orders")


def _is_frame(table: Any) -> bool:
    return hasattr(type(table), "divisions")


def _chunks(table: Any) -> list[Any]:
    if not _is_frame(table) and table.numblocks[1:] > (1,):
        table = table.rechunk({1: -1})
    return list(np.ravel(np.array(table.to_delayed(optimize_graph=False), dtype=object)))


def _joined(chunks: list[Any]) -> Any:
    if isinstance(chunks[0], np.ndarray):
        return np.ma.concatenate(chunks) if np.ma.isMaskedArray(chunks[0]) else np.concatenate(chunks)
    from dask.dataframe.dispatch import concat  # unlike pandas', it keeps categories that differ between chunks

    return concat(chunks)


def _check_order(tables: list[Any]) -> None:
    """`.values` and `to_dask_array` have already optimised their table, so its shuffle may be its own."""
    from dask.utils import key_split

    graphs = (table.__dask_graph__() if is_dask(table) else () for table in tables)
    if len({frozenset(key for key in graph if key_split(key) in _UNORDERED) for graph in graphs}) > 1:
        warn(
            "X and y do not come from the same Dask shuffle or merge, whose order of rows can change, so rows may be "
            "paired with the wrong y. Pass columns of one data frame, not arrays made from it, or persist() it first."
        )
