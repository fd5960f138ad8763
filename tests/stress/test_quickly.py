"""A little of each long check."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest

import rkhsmetamod as rk
from rkhsmetamod.core.kernels.choice import bases_for
from stress import leaks
from stress.fuzz import TARGETS, fuzz


@pytest.mark.parametrize("target", TARGETS)
def test_spoilt_files_give_a_result_or_a_clear_error(target):
    counts, faults = fuzz(target, range(25 if target == "workbook" else 150))
    assert faults == {}
    assert min(counts["result"], counts["error"]) > 0


@pytest.mark.parametrize("name", leaks.JOBS)
def test_fits_leave_nothing_behind(name):
    """The same table each time, so that no cache may grow. NumPy reports its arrays to tracemalloc."""

    def arrays_after(fits):
        leaks.repeat(name, [0] * fits)
        gc.collect()
        return len(tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(True, domain)]).traces)

    domain = np.lib.tracemalloc_domain
    leaks.repeat(name, [0] * 2)
    tracemalloc.start()
    try:
        assert arrays_after(1) == arrays_after(4)
    finally:
        tracemalloc.stop()


def test_no_cache_keeps_the_bases_of_many_fits():
    rng, bases = np.random.default_rng(0), []
    for _ in range(24):
        model = rk.RKHSRegressor(inputs="empirical").fit(X := rng.random((110, 1)), X[:, 0])
        bases.append(weakref.ref(bases_for(model.inputs_, None, 1)[0]))
    gc.collect()
    assert sum(basis() is not None for basis in bases) <= 16
