import os

# Under pytest-xdist the processes fill the cores. Tests of threading raise the limit themselves.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")
