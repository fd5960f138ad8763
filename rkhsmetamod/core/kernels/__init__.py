"""One-dimensional kernels, centred under the input laws, and their Mercer features."""
