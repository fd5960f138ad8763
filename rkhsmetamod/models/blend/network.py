"""A small smooth network, as a fitted function."""

from dataclasses import dataclass

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.network import Layers
from rkhsmetamod._threads import threads
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.inputs.coordinates import Coordinates


@dataclass(frozen=True)
class Network(FittedFunction, tag="network"):
    """`widths` counts each hidden layer's units, which are tanh or SiLU. `noise` is the variance of its misfit."""

    coordinates: Coordinates
    widths: tuple[int, ...]
    is_tanh: bool
    weights: Floats
    noise: float

    def predict(self, positions: Floats) -> Floats:
        inputs = self.coordinates.values(positions)
        return Layers([len(inputs), *self.widths], self.is_tanh).values(self.weights, inputs, threads())
