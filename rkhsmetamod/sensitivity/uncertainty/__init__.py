"""The sources of uncertainty in the indices, and the intervals that combine them."""
