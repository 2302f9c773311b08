"""BTG against ordinary and trans-Gaussian kriging: 100 Swiss rain gauges predict 367 others.

python jobs/sic97_btg_and_kriging.py [FOLDER FOR THE STORES]
"""

import sys
import warnings
from pathlib import Path

import sthpc

DATA = Path(__file__).parents[1] / "configs" / "data"
GAUGES = {
    "data": {"path": DATA / "sic97_train.csv", "value": "rainfall"},
    "points": {"path": DATA / "sic97_test.csv"},
    "validate": {"leave_out": "none"},
}
KRIGING = {"kind": "krige", "covariance": {"model": "spherical"}}
METHODS = {
    "ordinary kriging": KRIGING,
    "trans-Gaussian kriging": KRIGING | {"transform": {"lambda": 0.5, "estimate": "mean"}},
    "BTG": {"kind": "btg", "prior": {"distance_unit": 100_000}},
}


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", sthpc.SthpcWarning)  # they are in the stores
    print(f"{'0.1 mm':24}{'RMSE':>8}{'MAE':>8}{'bias':>8}{'covered':>9}{'width':>8}")
    errors = {}
    for name, method in METHODS.items():
        found = sthpc.run(GAUGES | method, folder / f"sic97-{name.split()[0]}.zarr").load()
        errors[name], width = float(found.rmse), (found.upper - found.lower).mean()
        scores = f"{found.rmse:8.2f}{found.mae:8.2f}{found.bias:8.2f}{found.coverage:9.3f}"
        print(f"{name:24}{scores}{width:8.1f}")
    print(f"The lowest RMSE is that of {min(errors, key=errors.__getitem__)}.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
