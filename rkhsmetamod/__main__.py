"""`python -m rkhsmetamod` is the command line."""

from .cli.main import main

main()
