"""The opening sentences about a map: by kriging, BTG or a spline."""

from collections.abc import Iterator

from sthpc.report.reading import StoreReader

_METHODS = {
    "krige": "kriging",
    "btg": "Bayesian transformed Gaussian prediction",
    "rbf": "an exact spline",
}
_LEFT_OUT = {
    "site": "a site at a time",
    "block": "a block at a time",
    "distance": "as far from the others as the targets are",
}


def sentences(store: StoreReader) -> Iterator[str]:
    results = store.results
    samples = store.group("samples").value
    targets = "points" if "point" in results.dims else "cells"
    where = f"{results.prediction.size:,} {targets}"
    if "boundary" in store.settings.get("grid", {}):
        where = f"the part of {where} that is inside a boundary,"
    yield (
        f"This predicts {samples.long_name} at {where} from {samples.size:,} samples, by "
        f"{_METHODS[store.kind]}."
    )
    unit = f" (in {samples.units})" if "units" in samples.attrs else ""
    if "map_rmse" in results and results.map_rmse.notnull():
        level = store.settings["interval"]["level"]
        yield (
            f"Over these {targets}, expect an RMS error of {float(results.map_rmse):.4g}{unit}, "
            f"and {100 * level:g}% intervals to cover {float(results.map_coverage):.1%}."
        )
    if "trusted_digits" in results:
        yield f"At least {int(results.trusted_digits):,} digits of each are free of rounding error."
    if "rmse" in results and results.scored:
        error = f"{float(results.rmse):.4g}{unit}"
        yield f"Against {int(results.scored):,} {_scored_values(store)}, its RMS error is {error}."
    if "coverage" in results and results.scored:
        level = store.settings["interval"]["level"]
        yield f"Its {100 * level:g}% intervals hold {float(results.coverage):.1%} of them."
    if "baseline_idw_rmse" in results:
        yield (
            f"In cross-validation, kriging scores {float(results.loo_rmse):.4g}, inverse distance "
            f"weighting {float(results.baseline_idw_rmse):.4g}, and the plain mean "
            f"{float(results.baseline_mean_rmse):.4g}."
        )


def _scored_values(store: StoreReader) -> str:
    results = store.results
    # The plain scores repeat those of cross-validation, unless there were held-out points.
    is_cross_validation = "loo_scored" in results and all(
        results[name].equals(results[f"loo_{name}"]) for name in ("rmse", "scored")
    )
    if not is_cross_validation:
        return "known values"
    leave_out = store.settings.get("validate", {}).get("leave_out")
    return f"samples left out {_LEFT_OUT.get(leave_out, 'in turn')}"
