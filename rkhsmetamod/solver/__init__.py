"""Steers the compiled descent: supplies spectra on demand, and decides when to stop."""
