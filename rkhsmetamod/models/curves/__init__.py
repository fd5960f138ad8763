"""The metamodel of an output that is a curve."""
