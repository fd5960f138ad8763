"""The solver of the sail objective, which `problem.py` defines.

`path.py` follows the solution as lambda falls. At each lambda, `descent.py` alternates sweeps of block coordinate
descent with the Newton steps of `newton.py`.
"""
