"""Intervention analysis, a transfer function and control, on a simulated plant of known truth.

python jobs/starima_intervention_and_control.py [FOLDER FOR THE TABLES AND STORES]
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sthpc
from sthpc.methods import Starima, StarimaFit, Transfer, Weights, next_inputs

ROWS = 4
COLUMNS = 5
TIMES = 400
TARGET = 12
WEIGHTS = Weights.lattice(ROWS, COLUMNS)
NOISE = Starima(WEIGHTS, phi={(1, 0): 0.6, (1, 1): 0.25}, mean=10.0)
DOSE = Transfer({(1, 0): 1.5, (1, 1): 0.5}, {(1, 0): 0.4}, Starima(WEIGHTS, {(1, 0): 0.5}))


def analyse(folder: Path, name: str, series: dict[str, np.ndarray], **sections: Any) -> Path:
    for label, values in series.items():
        table = pd.DataFrame(values, range(1, TIMES + 1), range(1, ROWS * COLUMNS + 1))
        table.to_csv(folder / f"{label}.csv", index_label="time")
    data = {"path": folder / f"{name}.csv", "time": "time"}
    job = {"kind": "starima", "data": data, "weights": {"grid": [ROWS, COLUMNS]}} | sections
    found = sthpc.run(job, folder / f"{name}.zarr")
    for label, text in found.summary.items():
        if label not in ("Series", "Neighbours", "Forecast"):
            print(f"  {label}: {text}")
    print("\n".join(f"    {line}" for line in found.table))
    return folder / f"{name}.zarr"


def intervention(folder: Path) -> None:
    print("1. After time 300 a programme lowers the level by 0.6 at first, and by 2 in the end.")
    model = replace(NOISE, transfers={"on": Transfer({(0, 0): -0.6}, {(1, 0): 0.7})})
    z, _ = model.simulate(TIMES, seed=1, inputs={"on": np.arange(TIMES) >= 300})
    print("Does monitoring notice?")
    analyse(folder, "watched", {"watched": z}, model={"ar": [1]}, monitor={"after": 300})
    print("How large is the change?")
    analyse(folder, "shifted", {"shifted": z}, intervention={"after": 300, "shift": "gradual"})


def transfer_and_control(folder: Path) -> None:
    print("\n2. A dose acts after one step, with omega 1.5 and 0.5, and delta 0.4.")
    plant = replace(NOISE, transfers={"dose": DOSE})
    z, inputs = plant.simulate(TIMES, seed=2)
    sections = {"inputs": [{"name": "dose", "path": folder / "dose.csv"}]}
    analyse(folder, "dosed", {"dosed": z} | inputs, **sections, control={"target": TARGET})

    print(f"\n3. Closing the loop on a target of {TARGET}, with the model fitted to those data.")
    fitted = StarimaFit(plant, z, inputs).model
    dose = np.zeros_like(z)
    for now in range(5, TIMES):
        # One seed gives one noise, so only the doses differ from step to step.
        seen = plant.simulate(TIMES, seed=3, inputs={"dose": dose})[0][:now]
        dose[now] = next_inputs(fitted, seen, {"dose": dose[:now]}, "dose", TARGET).inputs
    errors = {
        "uncontrolled": NOISE.simulate(TIMES, seed=3)[0].var(),
        "controlled": np.mean((seen[10:] - TARGET) ** 2),
    }
    errors["the least possible"] = NOISE.forecast_variance(DOSE.delay + 1)[-1].mean()
    print(
        "  Mean squared deviation: "
        + ", ".join(f"{name} {error:.3f}" for name, error in errors.items())
    )


if __name__ == "__main__":
    for part in (intervention, transfer_and_control):
        part(Path(sys.argv[1] if sys.argv[1:] else "."))
