"""The one reader of the user's runs. It turns X, y, noise and groups into a `Dataset`, which every method takes.

Start at `dataset.py`. X is read in `columns.py` and `input_table.py`, and y in `output_cells.py`. Other modules look
for faults and patterns in the runs: outliers, misspelt labels, copies of the output, dependence and linked rows.
"""
