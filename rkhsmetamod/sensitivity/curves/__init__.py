"""`analyze` for an output that is a curve."""
