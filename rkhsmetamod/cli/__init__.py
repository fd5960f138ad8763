"""The command line.

Each subcommand has a file, in which its function's docstring is its `--help`. So that `--help` is quick, those files
import NumPy, pandas and the modules that need them only when the command runs. The other files serve the subcommands:
`columns`, `curves`, `campaign_tables`, `laws_file` and `dependence` read what the options name, and `json_output`,
`prediction_table` and `terminal` write the results.
"""
