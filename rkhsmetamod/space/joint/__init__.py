"""Joint laws of inputs that depend on each other, which can be sampled given some of the inputs."""
