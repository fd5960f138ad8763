"""A small, smooth, fully connected neural network (a multilayer perceptron), as a fitted function."""

from dataclasses import dataclass

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.network import Layers
from rkhsmetamod._threads import threads
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.inputs.coordinates import Coordinates


@dataclass(frozen=True)
class Network(FittedFunction, tag="network"):
    """A trained network with one linear output. `network_training.py` makes it."""

    coordinates: Coordinates  # the map from positions to the network's inputs
    widths: tuple[int, ...]  # the number of units in each hidden layer
    is_tanh: bool  # whether the hidden units are tanh. Otherwise they are SiLU, x / (1 + exp(-x))
    weights: Floats  # layer after layer and unit after unit: a unit's weights on the layer below, and then its bias
    noise: float  # the variance of a run about the network, as training estimated it

    def predict(self, positions: Floats) -> Floats:
        inputs = self.coordinates.values(positions)
        return Layers([len(inputs), *self.widths], self.is_tanh).values(self.weights, inputs, threads())
