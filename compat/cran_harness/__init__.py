"""Gives the same inputs to the installed CRAN package and to rkhsmetamod, and compares every field."""

from .job import Job
from .r_process import RUnavailableError
from .report import Report, compare

__all__ = ["Job", "RUnavailableError", "Report", "compare"]
