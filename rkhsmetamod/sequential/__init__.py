"""Which experiment to run next."""
