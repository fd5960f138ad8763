"""A little of each long check."""

import gc
import tracemalloc

import pytest

from stress import leaks
from stress.fuzz import TARGETS, fuzz


@pytest.mark.parametrize("target", TARGETS)
def test_spoilt_files_give_a_result_or_a_clear_error(target):
    counts, faults = fuzz(target, range(40 if target == "workbook" else 200))
    assert faults == {}
    assert min(counts["result"], counts["error"]) > 0


@pytest.mark.parametrize("name", leaks.JOBS)
def test_fits_leave_nothing_behind(name):
    """The same table each time, so that no cache may grow. NumPy reports its arrays to tracemalloc."""

    def traced_after(fits):
        leaks.repeat(name, [0] * fits)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    leaks.repeat(name, [0] * 3)
    tracemalloc.start()
    try:
        growth = -traced_after(3) + traced_after(10)
    finally:
        tracemalloc.stop()
    assert growth < 10 * 2000
