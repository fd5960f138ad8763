"""Save models to files and load them again. docs/file-format.md specifies the format.

`archive` writes and checks the file. `values` turns objects into JSON and arrays, and `foreign` does so for the objects
of other libraries. `migration` and `renamed_fields` bring the states of older releases up to date.
"""
