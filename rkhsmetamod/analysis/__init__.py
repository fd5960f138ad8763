"""`analyze` and its results. It fits a metamodel, and holds the answers that each question gives.

`analyze.py` checks the arguments, `datasets.py` builds each output's data, and `one_output.py` analyses one output.
"""
