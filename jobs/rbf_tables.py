"""Tables 1 to 9 of Luh's paper on the shape parameter, beside our values; and its MN curves.

python jobs/rbf_tables.py [FOLDER FOR THE STORES] [LAST TABLE]

rbf_printed.csv holds the paper's figures. It does not list its sites, so ours are others, and the
two can agree only in order of magnitude. Table 9 takes most of the time.
"""

import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sthpc
from sthpc.methods import MnCurve

HERE = Path(__file__).parent
AXIS = {"start": 0, "stop": 10, "step": 0.5}


def print_table(number: int, printed: pd.DataFrame, folder: Path) -> None:
    count = int(printed["sites"].iloc[0])
    job = {
        "kind": "rbf",
        "data": {"path": HERE.parent / "configs" / "data" / "rbf_sites.csv", "count": count},
        "sinc": {"bandwidth": 0.1},
        "grid": {"x": AXIS, "y": AXIS},
        "sweep": {"spline.shape": printed["shape"].astype(int).tolist()},
    }
    found = sthpc.run(job, folder / f"rbf-table-{number}.zarr")
    ours = found.rmse.values
    columns = {
        "c": printed["shape"],
        "RMS printed": printed.rms,
        "RMS ours": [f"{value:.2e}" for value in ours],
        "COND printed": printed.condition,
        "COND ours": [f"{10 ** Decimal(n):.1e}" for n in found.log10_condition.values],
    }
    in_print = printed["shape"].iloc[np.argmin(printed.rms.astype(float))]
    here = printed["shape"].iloc[np.argmin(ours)]
    print(f"\nTable {number}: N = {count}. The best c is {in_print} in print, and {here} here.")
    print(pd.DataFrame(columns).to_string(index=False), flush=True)


def draw_curves(counts: list[int], path: Path) -> None:
    figure = Figure(figsize=(12, 9), layout="constrained")
    for axes, count in zip(figure.subplots(3, 3).flat, counts, strict=False):
        curve = MnCurve(bandwidth=0.1, diameter=10 * 2**0.5, delta=10 / count)
        shapes = np.linspace(curve.start, max(1.1 * curve.flat_until, 260), 2000)
        axes.plot(shapes, 10 ** (curve.log10(shapes) - curve.log10(shapes[0])))
        axes.axvline(curve.minimum, color="gray", linestyle=":")
        title = f"N = {count}: least at {curve.minimum:.1f}"
        if curve.is_too_flat:
            title += ", but flat"
        axes.set(title=title, xlabel="c", ylabel="MN(c) / MN(c0)", ylim=(-0.03, 1.03))
    figure.savefig(path, dpi=110)
    print(f"\nThe MN curves are in {path}.")


def main(folder: Path, last: int) -> None:
    printed = pd.read_csv(HERE / "rbf_printed.csv", dtype=str)
    for number, rows in printed.groupby(printed.table.astype(int)):
        if number <= last:
            print_table(number, rows, folder)
    draw_curves(printed["sites"].astype(int).unique().tolist(), folder / "rbf-mn-curves.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."), int(sys.argv[2]) if sys.argv[2:] else 9)
