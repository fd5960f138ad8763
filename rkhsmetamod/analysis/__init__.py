"""`analyze` and its results: it fits a metamodel, and holds the answers that each question gives."""
