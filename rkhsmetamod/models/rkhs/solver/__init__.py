"""The block coordinate descent that solves the ridge group sparse problem."""
