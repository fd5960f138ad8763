"""One output's runs, with the input laws."""

from dataclasses import dataclass
from typing import Any

from rkhsmetamod._arrays import Floats
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.joint.law import JointLaw
from rkhsmetamod.inputs.laws import Laws


@dataclass(frozen=True)
class Dataset:
    """Rows with the same label in `groups` share a fold. `noises` are the runs' variances, if they are known."""

    X: Any
    y: Floats
    laws: Laws
    positions: Floats
    frame: CanonicalOrder
    groups: Any
    noises: Floats | None
    ties: list[set[int]]  # of inputs that depend on each other in the runs
    joint_law: JointLaw | None = None  # None if the inputs count as independent
