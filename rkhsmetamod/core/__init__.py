"""What all methods share: the fitted function and its posterior, conditioning, kernels and folds."""
