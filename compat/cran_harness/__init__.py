"""Give the same inputs to the installed CRAN package and to rkhsmetamod, and compare every field of the results.

`job` lists the calls, `r_process` makes them in R with the help of `conversions`, `differences` measures each field,
and `report` gives the verdicts.
"""

from .job import Job
from .r_process import RUnavailableError
from .report import Report, compare

__all__ = ["Job", "RUnavailableError", "Report", "compare"]
