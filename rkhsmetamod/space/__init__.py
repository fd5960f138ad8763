"""The function space: input laws, centred kernels, their feature bases, and groups of inputs."""
