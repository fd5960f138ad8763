"""One output's runs, with the input laws."""

from dataclasses import dataclass
from typing import Any

from rkhsmetamod._arrays import Floats
from rkhsmetamod.space.functions.frame import Frame
from rkhsmetamod.space.inputs.resolve import Laws
from rkhsmetamod.space.joint.law import JointLaw


@dataclass(frozen=True)
class Study:
    """Rows with the same label in `groups` share a fold. `noises` are the runs' variances, if they are known."""

    X: Any
    y: Floats
    laws: Laws
    positions: Floats
    frame: Frame
    groups: Any
    noises: Floats | None
    ties: list[set[int]]  # of inputs that depend on each other in the runs
    joint_law: JointLaw | None = None  # None if the inputs count as independent
