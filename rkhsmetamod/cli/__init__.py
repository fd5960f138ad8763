"""The command line. Each subcommand has a file, and imports what is slow only when it runs."""
