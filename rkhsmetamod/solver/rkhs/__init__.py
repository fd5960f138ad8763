"""The block descent behind the CRAN functions and the sparse estimators: spectra on demand, and stopping rules."""
