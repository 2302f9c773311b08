"""Space-time kriging with and without covariates, scored on sites left out.

    python jobs/covariates_or_not.py pm10.csv pm10 wind_speed temperature --x x_km --y y_km

The three methods are those of Hussain, Kazianka, Pilz and Faisal: plain kriging; and a GAM whose
trend a network carries to the site. The third gives the GAM the site's own covariates.
"""

import warnings
from pathlib import Path

import click
import pandas as pd

import sthpc


@click.command(help=__doc__)
@click.argument("table", type=click.Path(exists=True, path_type=Path))
@click.argument("value")
@click.argument("covariates", nargs=-1, required=True)
@click.option("--linear", multiple=True, help="A covariate with a linear effect. May be repeated.")
@click.option("--x", default="x")
@click.option("--y", default="y")
@click.option("--time", default="date")
@click.option("--site", default="station")
@click.option("--crs", help="Such as EPSG:4326, for longitude and latitude.")
@click.option("--shift", default=0.0, help="Added to the values, if some are 0 or less.")
@click.option("--period", default="month", type=click.Choice(["time", "month", "year"]))
@click.option("--folder", default=".", type=click.Path(path_type=Path), help="For the stores.")
def main(
    table: Path,
    value: str,
    covariates: tuple[str, ...],
    linear: tuple[str, ...],
    shift: float,
    period: str,
    folder: Path,
    **columns: str | None,
) -> None:
    warnings.simplefilter("ignore", sthpc.SthpcWarning)  # they are in the stores
    gam = {"model": "gam", "covariates": covariates, "linear": linear}
    measured = [name for name in (*covariates, *linear) if name not in columns.values()]
    trends = {"plain": {}, "carried": gam | {"carried": measured}, "known": gam}
    job = {
        "kind": "krige",
        "data": {"path": table, "value": value} | columns,
        "transform": {"shift": shift},
        "variogram": {},  # so the covariance is fitted and chosen as in the paper
        "points": {"path": table},
        "validate": {"leave_out": "site", "period": period},
    }
    scores, by_period = {}, {}
    for name, trend in trends.items():
        store = folder / f"{table.stem}-{name}.zarr"
        found = sthpc.run(job | {"trend": trend}, store)
        names = {"RMSE": "rmse", "MAE": "mae", "R squared": "r_squared", "95% cover": "coverage"}
        scores[name] = {label: float(found[f"loo_{own}"]) for label, own in names.items()}
        by_period[name] = sthpc.open(store, "periods").rmse.to_series()
        print(f"{name}: {found.summary['Covariance']}", flush=True)
    print("\nRMSE by period\n" + pd.DataFrame(by_period).round(2).to_string())
    print("\nOverall\n" + pd.DataFrame(scores).round(3).to_string())
    print(f"\nThe lowest RMSE is that of: {min(scores, key=lambda name: scores[name]['RMSE'])}.")


if __name__ == "__main__":
    try:
        main()
    except sthpc.SthpcError as error:
        raise SystemExit(f"Error: {error}") from None
