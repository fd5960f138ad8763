"""Joint laws, for inputs that depend on each other."""
