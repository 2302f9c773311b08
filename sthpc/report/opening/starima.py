"""The opening sentences about a STARIMA model or simulation."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sthpc._text import counted, p_text
from sthpc.report.reading import StoreReader, label_text

_SIGNIFICANCE = 0.01  # as in the job's own summary
_RIVALS = {
    "rmse": "this model",
    "persistence_rmse": "persistence",
    "site_ar_rmse": "an AR model for each site",
}


def sentences(store: StoreReader) -> Iterator[str]:
    results = store.results
    settings = store.settings
    sites = counted(results.sizes["site"], "site")
    if "data" not in settings:
        times = counted(settings["simulate"]["steps"], "time")
        seed = settings["simulate"]["seed"]
        yield f"This is a simulation of {times} of {sites}, from seed {seed}."
        return
    name = store.group("recent").value.long_name
    source = f" from {settings['data']['path']}" if "path" in settings["data"] else ""
    yield f"This is a STARIMA model of {name}{source}: {sites}, {_times(store)}."

    level = settings["interval"]["level"]
    if "portmanteau_p" in results:
        yield f"Its residuals {_residuals(results)}."
    if "shift" in results:
        shift = _shift_by_site(results, level) if results["shift"].ndim else _common_shift(results)
        yield f"The intervention's shift is {shift}."
    if "rmse" in results:
        errors = ", ".join(f"{float(results[key]):.4g} for {by}" for key, by in _RIVALS.items())
        yield (
            f"Forecasts one step ahead have RMSE {errors}; "
            f"{100 * level:g}% intervals cover {float(results.coverage):.1%}."
        )
    if "control" in store.groups and "inputs" in store.group("control"):
        yield f"To reach the target, {_control(store)}."


def _times(store: StoreReader) -> str:
    """How many times the series has, and their span."""
    model = store.settings["model"]
    # The residuals lack the first times, which differencing takes.
    lost = model["difference"] + model["seasonal_difference"] * model.get("period", 0)
    times = store.group("residuals").time.values
    is_dated = times.dtype.kind == "M"
    if is_dated and (times == times.astype("M8[M]")).all():
        times = times.astype("M8[M]")  # months are evenly spaced only in their own unit
    ends = times[0] - lost * (times[1] - times[0]), times[-1]
    first, last = (label_text(end) if is_dated else f"{end:.8g}" for end in ends)
    return f"{len(times) + lost:,} times, {first} to {last}"


def _residuals(results: xr.Dataset) -> str:
    p = float(results.portmanteau_p)
    if math.isnan(p):
        return "cannot be tested on so few lags; raise identify.lags"
    if p >= _SIGNIFICANCE:
        return f"look like white noise ({p_text(p)})"
    correlations = results.residual_stacf.load()
    clarity = abs(correlations) / (results.residual_band + 1e-300)
    clearest = correlations.isel(clarity.argmax(...))
    return (
        f"are not white noise ({p_text(p)}). The clearest correlation left is "
        f"{float(clearest):.2g}, at time lag {int(clearest.time_lag)} and spatial order "
        f"{int(clearest.space_lag)}"
    )


def _shift_by_site(results: xr.Dataset, level: float) -> str:
    shifts = results["shift"].values
    clear = int((results.shift_p < 1 - level).sum())
    p = float(results.intervention_p)
    together = f"that none shifted has {p_text(p)}"
    if math.isnan(p):
        together = "too few times to test them together"
    return (
        f"{shifts.mean():.4g} on average, from {shifts.min():.4g} to {shifts.max():.4g}; "
        f"the intervals of {clear:,} of {len(shifts):,} sites leave out 0; {together}"
    )


def _common_shift(results: xr.Dataset) -> str:
    text = (
        f"{float(results['shift']):.4g} ({float(results.shift_lower):.4g} to "
        f"{float(results.shift_upper):.4g}; {p_text(float(results.shift_p))})"
    )
    if "first_shift" in results:
        text += (
            f" in the end; {float(results.first_shift):.4g} at first, and each step leaves "
            f"{float(results.shift_decay):.3g} of the rest"
        )
    return text


def _control(store: StoreReader) -> str:
    name = store.settings["control"].get("input") or store.settings["inputs"][0]["name"]
    control = store.group("control")
    if "steps_ahead" in control:
        soonest, latest = int(control.steps_ahead.min()), int(control.steps_ahead.max())
    else:  # a store of the first release
        omega = store.group(f"inputs/{name}").omega
        soonest = latest = int(omega.omega_lag[(omega != 0).any("space_lag").values][0]) + 1
    ahead = ("" if soonest == latest else f"{soonest} to ") + counted(latest, "step")
    miss = np.sqrt(np.mean((control.expected.values - control.target.values) ** 2))
    return (
        f"set {name} from {float(control.inputs.min()):.4g} to {float(control.inputs.max()):.4g}; "
        f"{ahead} ahead, the forecast then misses the target by "
        f"{miss:.2g} (RMS)"
    )
