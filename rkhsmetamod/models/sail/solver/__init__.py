"""The solver of the sail objective, along a path of penalties."""
