"""The opening sentences about a map: by kriging, BTG or a spline."""

from collections.abc import Iterator

from sthpc.report.reading import StoreReader

_METHODS = {
    "krige": "kriging",
    "btg": "Bayesian transformed Gaussian prediction",
    "rbf": "an exact spline",
}


def sentences(store: StoreReader) -> Iterator[str]:
    results = store.results
    samples = store.group("samples").value
    targets = "points" if "point" in results.dims else "cells"
    yield (
        f"This predicts {samples.long_name} at {results.prediction.size:,} {targets} from "
        f"{samples.size:,} samples, by {_METHODS[store.kind]}."
    )
    if "trusted_digits" in results:
        yield f"At least {int(results.trusted_digits):,} digits of each are free of rounding error."
    if "rmse" in results and results.scored:
        unit = f" (in {samples.units})" if "units" in samples.attrs else ""
        error = f"{float(results.rmse):.4g}{unit}"
        yield f"Against {int(results.scored):,} {_scored_values(store)}, its RMS error is {error}."
    if "coverage" in results and results.scored:
        level = store.settings["interval"]["level"]
        yield f"Its {100 * level:g}% intervals hold {float(results.coverage):.1%} of them."


def _scored_values(store: StoreReader) -> str:
    results = store.results
    # The plain scores repeat those of cross-validation, unless there were held-out points.
    is_cross_validation = "loo_scored" in results and all(
        results[name].equals(results[f"loo_{name}"]) for name in ("rmse", "scored")
    )
    if not is_cross_validation:
        return "known values"
    if store.settings.get("validate", {}).get("leave_out") == "site":
        return "samples left out a site at a time"
    return "samples left out in turn"
