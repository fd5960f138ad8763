"""The command `rkhsmetamod demo`, which analyses simulated runs of a cantilever beam.

The tip of a rectangular beam deflects by 4 F L^3 / (E w d^3) under a load F, where L, w and d are its length, width
and depth, and E is Young's modulus of its material.
"""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .analyze import analyze
from .terminal import write_csv

if TYPE_CHECKING:
    import pandas as pd

_RUNS = 120  # enough for a good fit of five inputs, and few enough to be quick
_RELATIVE_NOISE = 0.02  # enough to resemble measurements, and too little to hide the inputs' effects
RANGES = {"load_N": (200, 1000), "length_m": (1.0, 1.5), "width_mm": (48, 52), "depth_mm": (70, 90)}
MODULI = {"aluminium": 70e3, "steel": 210e3, "titanium": 115e3}  # MPa
_FILES = ("runs.csv", "model.rkhs", "report.html")


def cantilever_runs() -> "pd.DataFrame":
    """Return a Latin hypercube of beams, with the noisy deflection of each one's tip in the last column."""
    import numpy as np
    import pandas as pd

    random = np.random.RandomState(0)
    inputs = {}
    for name, (low, high) in RANGES.items():  # each run takes the middle of another of the range's equal slices
        inputs[name] = low + (high - low) * (random.permutation(_RUNS) + 0.5) / _RUNS
    runs = pd.DataFrame(inputs).round(4)
    runs["material"] = random.permutation(np.resize(list(MODULI), _RUNS))
    stiffness = runs["material"].map(MODULI) * runs["width_mm"] * runs["depth_mm"] ** 3 / 4
    length_mm = 1000 * runs["length_m"]
    deflection = runs["load_N"] * length_mm**3 / stiffness
    return runs.assign(deflection_mm=(deflection * random.normal(1, _RELATIVE_NOISE, _RUNS)).round(4))


def demo(
    folder: Annotated[
        Path | None, Option(metavar="PATH", help="Keep the table, the model and an HTML report in this folder.")
    ] = None,
) -> None:
    """Analyze a table of runs of a small built-in simulator."""
    for name in _FILES:
        if folder and (folder / name).exists():
            raise ValueError(f"{folder / name} exists already. Choose another folder.")
    with TemporaryDirectory() as scratch:
        runs, model, report = ((folder or Path(scratch)) / name for name in _FILES)
        runs.parent.mkdir(parents=True, exist_ok=True)
        table = cantilever_runs()
        write_csv(table, runs)
        noise = f"{_RELATIVE_NOISE:.0%} of noise"
        print(f"What makes a cantilever bend? {runs.name} holds {_RUNS} simulated beams, with {noise}:\n")
        print(table.head(3).to_string(index=False))
        print(f"\n$ rkhsmetamod analyze {runs.name} --output deflection_mm\n", flush=True)
        analyze(runs, ["deflection_mm"], save=model if folder else None, report=report if folder else None)
    print("\nS1 is the share of the variance that an input causes alone; ST adds its interactions.")
    if not folder:
        print("For this table, its model and a report with plots: rkhsmetamod demo --folder beams")
