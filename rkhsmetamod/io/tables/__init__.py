"""Read users' files of runs and of input laws, as people and simulation tools save them.

`table.read_table` takes a file through these steps:

1. `text` decodes its bytes and `rows` splits them into cells; or else `workbook` reads a sheet.
2. `layout` finds the runs among titles and comments, with the help of `typical_row` and `header`.
3. `cells` turns a column into numbers or labels, when a command asks for it.

`bookkeeping` and `exports` know the habits of simulation tools, and `curves` reshapes tables whose output is a curve.
`inputs_file` and `law_entries` read the file of input laws.

Many functions here take a list called `notes`. They append a sentence to it for each choice that they make on the
user's behalf, and the command prints those sentences.
"""
