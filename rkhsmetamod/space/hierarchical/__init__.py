"""The directed grid of kernels that hierarchical kernel learning searches."""
