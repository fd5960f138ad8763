"""The active-set solver of hierarchical kernel learning."""
