import gc
import os
import signal

# Under pytest-xdist the processes fill the cores. Tests of threading raise the limit themselves.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")

# A background job starts with Ctrl-C ignored, and would hand that down to the processes that tests interrupt.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# pytest-xdist would hand out the files with few tests last, and one core would then wait minutes for these.
LONGEST = ("test_r_package.py", "test_trust.py", "test_user_cases.py", "test_outputs.py", "test_examples.py")


def pytest_configure(config):
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)
    gc.freeze()  # or every full collection would walk through all the libraries and tests again
