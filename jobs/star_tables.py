"""Tables 1 and 2 of Griffith and Heuvelink, with our values under the printed ones.

python jobs/star_tables.py [FOLDER FOR THE STORE]

star_printed.csv holds the figures of their paper, "Deriving space-time variograms from space-time
autoregressive (STAR) model specifications", misprints included.
"""

import math
import sys
from pathlib import Path

import pandas as pd
import xarray as xr

import sthpc

HERE = Path(__file__).parent
FORMS = {1: "multiplicative", 2: "additive"}
STRUCTURES = {5: "separable", 6: "product-sum", 7: "metric", 8: "sum-metric"}
SYMBOLS = {"C0": "nugget", "C1": "partial_sill", "r": "range"}
NOTES = """
The two differ: the printed fits do not follow from exact cubes. As in the paper, `a` is the square
of time_scale in equations 7 and 8; in equation 6 it is p, with sills as those of the variograms
along each axis. The paper's equation 5 fits badly as a product of variograms; ours is a product
of covariances, as it is printed.
Marks: * on a bound, ? not identified.
"""


def in_the_papers_terms(fit: xr.Dataset, equation: int) -> dict[str, str]:
    names = {f"{p}_{s}": f"{p}.{k}" for p in ("space", "time", "joint") for s, k in SYMBOLS.items()}
    values = {column: fit[name.replace(".", "_")].item() for column, name in names.items()}
    values |= {"a": fit.time_scale.item() ** 2, "RESS": fit.ress.item()}
    if equation == 6:
        k = fit.interaction.item()
        space, time = (values[f"{part}_C0"] + values[f"{part}_C1"] for part in ("space", "time"))
        for part, other in (("space", time), ("time", space)):
            values |= {c: values[c] * (1 + k * other) for c in (f"{part}_C0", f"{part}_C1")}
        values["a"] = -k / ((1 + k * time) * (1 + k * space))
    marks = dict.fromkeys(fit.on_bounds.item().split(), "*")
    marks |= dict.fromkeys(fit.unidentified.item().split(), "?")
    return {
        column: "" if math.isnan(value) else f"{value:.4f}{marks.get(names.get(column), '')}"
        for column, value in values.items()
    }


def conclusions(ress: xr.DataArray) -> None:
    def report(claim: str, holds: xr.DataArray) -> None:
        verdict = "holds" if holds.all() else "holds in part" if holds.any() else "does not hold"
        print(f"{claim}: {verdict} ({int(holds.sum())} of {holds.size} cases).")

    separable, product_sum, metric, sum_metric = (
        ress.sel(model="exponential", structure=name, drop=True) for name in STRUCTURES.values()
    )
    best = {name: ress.sel(model=name, drop=True).min("structure") for name in ress.model.values}
    print("\nThe paper's conclusions:")
    report("Equation 7 fits better than equation 6", metric < product_sum)
    report("Equation 8 hardly improves on equation 7 (by under a fifth)", sum_metric > 0.8 * metric)
    report("Equation 5 fits badly (RESS above 0.5)", separable > 0.5)
    report("Exponential components beat Bessel ones", best["exponential"] < best["bessel"])
    report("Exponential components beat stable ones", best["exponential"] < best["stable"])
    print("The exponential is a stable model, so it cannot have the lower RESS.")


def main(folder: Path) -> None:
    store = folder / "star_experiment.zarr"
    sthpc.run(HERE / "star_experiment.toml", store)
    fits = sthpc.open(store, "fits").load()
    printed = pd.read_csv(HERE / "star_printed.csv", dtype=str, keep_default_na=False)
    for (table, equation), rows in printed.groupby(["table", "equation"]):
        form = FORMS[int(table)]
        structure = STRUCTURES[int(equation)]
        lines = []
        for case, row in enumerate(rows.drop(columns=["table", "equation"]).to_dict("records")):
            fit = fits.sel(model_form=form, structure=structure, model="exponential").isel(
                case=case
            )
            lines.append({"": "printed"} | row)
            lines.append({"": "ours"} | in_the_papers_terms(fit, int(equation)))
        shown = pd.DataFrame(lines).fillna("")
        print(f"\nTable {table} ({form}), equation {equation} ({structure}), exponential")
        print(shown.loc[:, (shown != "").any()].to_string(index=False))
    print(NOTES, end="")
    conclusions(fits.ress)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
