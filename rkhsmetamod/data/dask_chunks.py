"""Compute Dask tables, or cut them into chunks, in such a way that each row of X stays with its own y.

Dask optimises each table apart. It may then shuffle the same rows twice, in two orders, or fuse more files for one
table than for another. So the chunks here come from task graphs that are left as the user wrote them.
Dask is imported only once a Dask table is met.
"""

from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._messages import warn

# The names of Dask's tasks whose rows come in the order of their arrival, which changes from one run to the next.
_UNORDERED_TASKS = ("diskshuffle", "p2pshuffle", "hashjoinp2p")
_NOT_ALIKE = "X and y must be partitioned alike, as columns of one Dask data frame are"


def is_dask(table: Any) -> bool:
    return hasattr(table, "__dask_graph__") and hasattr(table, "to_delayed")


def in_memory(*arguments: Any) -> tuple[Any, ...]:
    """Return the arguments with all their Dask tables computed, in one call. An argument may be a dict of columns."""
    tables: list[Any] = []
    for argument in arguments:
        tables.extend(argument.values() if type(argument) is dict else [argument])
    remote = [table for table in tables if is_dask(table)]
    if not remote:
        return arguments
    import dask

    _warn_of_separate_shuffles([table for table in tables if hasattr(table, "__len__")])
    computed = dask.compute(*map(_delayed_chunks, remote))
    chunks_by_id = {id(table): chunks for table, chunks in zip(remote, computed, strict=True)}

    def local(table: Any) -> Any:
        return _concatenate(chunks_by_id[id(table)]) if is_dask(table) else table

    return tuple(
        {name: local(column) for name, column in argument.items()} if type(argument) is dict else local(argument)
        for argument in arguments
    )


def paired_chunks(X: Any, *vectors: Any) -> list[tuple[Any, ...]]:
    """Return a tuple for each chunk of the Dask table X: that chunk, then the same rows of each vector, all delayed.

    A vector may be in memory. One whose length is known is cut to match X, and any other must match it already.
    """
    import dask.array

    _warn_of_separate_shuffles([X, *vectors])
    x_chunks = _delayed_chunks(X)
    chunks_by_table = [x_chunks]
    lengths = None
    for vector in vectors:
        y = vector if is_dask(vector) else dask.array.from_array(np.asarray(vector))
        if _has_known_length(y):
            lengths = lengths or _chunk_lengths(X, x_chunks)
            if sum(lengths) != y.shape[0]:
                raise ValueError(f"X has {sum(lengths)} rows, but y has {y.shape[0]}")
            y = y.rechunk({0: lengths})
        y_chunks = _delayed_chunks(y)
        if len(y_chunks) != len(x_chunks):
            raise ValueError(f"{_NOT_ALIKE}: X has {len(x_chunks)} chunks, and y has {len(y_chunks)}")
        chunks_by_table.append(y_chunks)
    return list(zip(*chunks_by_table, strict=True))


def check_chunk(X: Any, y: Any) -> None:
    """Raise an error unless a computed chunk of y has one value for each row of X's chunk, in the same order."""
    if np.shape(y) not in ((len(X),), (len(X), 1)):
        raise ValueError(f"{_NOT_ALIKE}: a chunk has {len(X)} rows, and y has {np.shape(y)}")
    is_labelled = isinstance(X, pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame)
    if is_labelled and not X.index.equals(y.index) and X.index.isin(y.index).all():
        raise ValueError(f"{_NOT_ALIKE}: a chunk has the same row labels in different orders")


def _is_frame(table: Any) -> bool:
    """Return whether a Dask table is a data frame or a series, and not an array."""
    return hasattr(type(table), "divisions")


def _has_known_length(table: Any) -> bool:
    """Return whether a Dask table knows its number of rows without any computing. Only an array can."""
    return not _is_frame(table) and not np.isnan(table.shape[0])


def _chunk_lengths(table: Any, chunks: list[Any]) -> tuple[int, ...]:
    """Return the number of rows in each of a Dask table's delayed `chunks`. If they are unknown, that takes a pass."""
    import dask

    return tuple(table.chunks[0] if _has_known_length(table) else dask.compute(*map(dask.delayed(len), chunks)))


def _delayed_chunks(table: Any) -> list[Any]:
    """Return a Dask table's blocks of whole rows, in order, as delayed objects whose graph is not optimised."""
    if not _is_frame(table) and table.numblocks[1:] > (1,):  # an array that is also cut between its columns
        table = table.rechunk({1: -1})
    return list(np.ravel(np.array(table.to_delayed(optimize_graph=False), dtype=object)))


def _concatenate(chunks: list[Any]) -> Any:
    """Return computed chunks as one array, series or data frame."""
    if isinstance(chunks[0], np.ndarray):
        return np.ma.concatenate(chunks) if np.ma.isMaskedArray(chunks[0]) else np.concatenate(chunks)
    from dask.dataframe.dispatch import concat  # unlike pandas', it keeps categories that differ between chunks

    return concat(chunks)


def _warn_of_separate_shuffles(tables: list[Any]) -> None:
    """Warn unless all the tables come from the same shuffles, or all from none. Otherwise their rows may not match.

    `.values` and `to_dask_array` have already optimised their table, which may have given it a shuffle of its own.
    """
    from dask.utils import key_split

    shuffles = set()
    for table in tables:
        graph = table.__dask_graph__() if is_dask(table) else ()
        shuffles.add(frozenset(key for key in graph if key_split(key) in _UNORDERED_TASKS))
    if len(shuffles) > 1:
        warn(
            "X and y do not come from the same Dask shuffle or merge, whose order of rows can change, so rows may be "
            "paired with the wrong y. Pass columns of one data frame, not arrays made from it, or persist() it first."
        )
