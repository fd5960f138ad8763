"""The functions that metamodels are made of: input laws, centred kernels, and sums of terms."""
