"""Kriging on many runs: a low-rank global part and a nearest-neighbour (Vecchia) local part."""
