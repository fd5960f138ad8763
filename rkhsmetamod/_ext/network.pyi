"""The forward pass of a small, fully connected neural network, and its Jacobian in the weights by backpropagation.

The source, _ext/network.pyx, explains the method and its symbols.
"""

from collections.abc import Sequence

from rkhsmetamod._arrays import Floats

class Layers:
    """The architecture of a network with one linear output. The weights are passed to each call.

    `sizes` lists the number of inputs, and then the number of units in each hidden layer. The hidden units apply tanh
    if `is_tanh`, and otherwise SiLU, z / (1 + exp(-z)).
    """

    n_weights: int
    def __init__(self, sizes: Sequence[int], is_tanh: bool) -> None: ...
    def values(self, weights: Floats, inputs: Floats, threads: int) -> Floats:
        """Return the network's output at each of n points, where `inputs` has the shape (inputs, n)."""

    def jacobian(self, weights: Floats, inputs: Floats, scales: Floats, out: Floats, threads: int) -> Floats:
        """Return the same as `values`, and write to out[w, i] scales[w] times output i's derivative in weight w."""
