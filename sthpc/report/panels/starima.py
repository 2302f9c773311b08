"""The figures of a STARIMA job."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sthpc.report.panels.common import Panel, add_color_bar, label_of, tidy_dates
from sthpc.report.reading import StoreReader

_SITES_FORECAST = 3
_MOST_NAMED = 30
_MOST_PIXELS = 1000
_LETTERS = "phi", "theta", "seasonal_phi", "seasonal_theta"
_RIVALS = {
    "rmse": "this model",
    "persistence_rmse": "persistence",
    "site_ar_rmse": "AR for each site",
}


def panels(store: StoreReader) -> Iterator[Panel]:
    results = store.results
    if "stacf" in results:
        yield partial(_by_lag, results.stacf, results.band, "Autocorrelations")
        yield partial(_by_lag, results.stpacf, results.band, "Partial autocorrelations")
        yield partial(
            _by_lag, results.residual_stacf, results.residual_band, "Residual autocorrelations"
        )
        if any(results[letter].size for letter in _LETTERS if letter in results):
            yield partial(_coefficients, results)
        if "seasonal_mean" in results:
            yield partial(_seasonal_mean, results.seasonal_mean)
        recent = store.group("recent").value
        count = results.sizes["site"]
        for site in np.unique(np.linspace(0, count - 1, _SITES_FORECAST).astype(int)):
            yield partial(_forecast, results.isel(site=site), recent.isel(site=site))
    if "shift" in results:
        yield partial(_shifts, results)
    for group in sorted(name for name in store.groups if name.startswith("inputs/")):
        transfer = store.group(group)
        title = f"Impulse weights of {group.removeprefix('inputs/')}"
        yield partial(_by_lag, transfer.impulse_weight, 1.96 * transfer.impulse_weight_se, title)
        if "link_omega" in transfer:
            yield partial(_site_gains, transfer, group.removeprefix("inputs/"))
    for group, draw in (("evaluation", _evaluation), ("monitor", _monitor), ("control", _control)):
        if group in store.groups and (table := store.group(group)).data_vars:
            yield partial(draw, table)
    if "simulation" in store.groups:
        yield partial(_simulation, store.group("simulation").value)


def _by_lag(values: xr.DataArray, band: xr.DataArray, title: str, axes: Axes) -> None:
    lags = values.time_lag.values
    orders = values.space_lag.values
    width = 0.8 / len(orders)
    reach = band.broadcast_like(values).transpose(*values.dims).values
    for order in orders:
        places = lags + (order - orders.mean()) * width
        axes.bar(places, values.values[:, order], width, label=f"spatial order {order}")
        label = "95% band" if order == orders[-1] else None
        axes.bar(
            places,
            2 * reach[:, order],
            width,
            bottom=-reach[:, order],
            color="k",
            alpha=0.2,
            label=label,
        )
    axes.axhline(0, color="k", linewidth=0.5)
    axes.set(title=title, xlabel="time lag")
    axes.locator_params(axis="x", integer=True)
    axes.legend(fontsize="small")


def _intervals(axes: Axes, labels: list[str], table: np.ndarray, title: str) -> None:
    """`table` has a row of estimate, lower and upper end for each label."""
    places = np.arange(len(labels))
    far = 2 * np.abs(table[np.isfinite(table)]).max(initial=0.5)
    axes.vlines(places, *np.clip(table[:, 1:], -far, far).T, linewidth=1)
    for end, column, marker in ((-far, 1, "v"), (far, 2, "^")):
        unbounded = places[np.isinf(table[:, column])]
        axes.plot(unbounded, np.full(len(unbounded), end), marker, color="C0")
    axes.plot(places, table[:, 0], "o", markersize=4 if len(labels) <= _MOST_NAMED else 1)
    axes.axhline(0, color="k", linewidth=0.5)
    axes.set(title=title, xlim=(-1, len(labels)))
    _name_ticks(axes, labels)


def _name_ticks(axes: Axes, labels: list[str]) -> None:
    every = -(-len(labels) // _MOST_NAMED)
    axes.set_xticks(range(0, len(labels), every), labels[::every], rotation=60, ha="right")


def _coefficients(results: xr.Dataset, axes: Axes) -> None:
    labels = []
    rows = []
    estimate = "_corrected" if "phi_corrected" in results else ""
    for letter in (letter for letter in _LETTERS if letter in results):
        suffixes = estimate, "_lower", "_upper"
        tables = np.array([results[letter + suffix].values for suffix in suffixes])
        for lag, order in np.argwhere(~np.isnan(tables[1])):
            labels.append(f"{letter} {lag + 1}, {order}")
            rows.append(tables[:, lag, order])
    _intervals(
        axes, labels, np.reshape(rows, (-1, 3)), "Coefficients by time lag and spatial order"
    )


def _seasonal_mean(means: xr.DataArray, axes: Axes) -> None:
    every = -(-means.sizes["site"] // _MOST_NAMED)
    axes.plot(means.season, means.values[:, ::every], linewidth=1)
    axes.set(title="Seasonal mean at each site", xlabel="time of the season, from the data's first")


def _site_gains(transfer: xr.Dataset, name: str, axes: Axes) -> None:
    delays = transfer.site_delay.values
    places = np.arange(len(delays))
    for delay in np.unique(delays):
        has_it = np.isnan(delays) if np.isnan(delay) else delays == delay
        label = "no clear effect" if np.isnan(delay) else f"delay {delay:g}"
        axes.plot(places[has_it], transfer.site_gain.values[has_it], "o", markersize=4, label=label)
    axes.axhline(0, color="k", linewidth=0.5)
    axes.set(title=f"Lasting effect of {name} at each site")
    _name_ticks(axes, transfer.site.values.tolist())
    axes.legend(fontsize="small")


def _shifts(results: xr.Dataset, axes: Axes) -> None:
    table = np.column_stack(
        [results[f"shift{suffix}"].values for suffix in ("", "_lower", "_upper")]
    )
    labels = results.site.values.tolist() if results["shift"].ndim else ["common"]
    _intervals(axes, labels, table, "Shift after the intervention")


def _forecast(results: xr.Dataset, recent: xr.DataArray, axes: Axes) -> None:
    recent = recent[-max(5 * results.sizes["step"], 40) :]
    axes.plot(recent.time, recent, "k", linewidth=1)
    axes.fill_between(results.time.values, results.lower, results.upper, alpha=0.3, linewidth=0)
    axes.plot(results.time, results.forecast, ".-")
    axes.set(title=f"Forecast and interval at site {results.site.item()}", ylabel=label_of(recent))
    tidy_dates(axes)


def _evaluation(table: xr.Dataset, axes: Axes) -> None:
    for name, label in _RIVALS.items():
        axes.plot(table.step, table[name], ".-", label=label)
    axes.set(title="Forecasts from rolling origins", xlabel="steps ahead", ylabel="RMSE")
    axes.locator_params(axis="x", integer=True)
    axes.legend()


def _monitor(table: xr.Dataset, axes: Axes) -> None:
    axes.plot(table.time, np.log10(np.maximum(table.joint_probability, 1e-12)), ".")
    axes.axhline(-3, color="crimson", linewidth=1)
    axes.set(title="Monitoring, all sites together", ylabel="log10 probability if unchanged")
    tidy_dates(axes)


def _control(table: xr.Dataset, axes: Axes) -> None:
    for name, marker in (("inputs", "o"), ("feedback", "v"), ("feedforward", "^")):
        axes.plot(table[name].values, marker, markersize=4, label=name)
    axes.set(title="The next inputs, and their parts")
    _name_ticks(axes, table.site.values.tolist())
    axes.legend()


def _simulation(values: xr.DataArray, axes: Axes) -> None:
    shown = values[:_MOST_PIXELS, :_MOST_PIXELS]
    axes.set(title="Simulation", xlabel="time")
    if shown.sizes["site"] == 1:
        axes.plot(shown.time, shown[:, 0], linewidth=1)
    else:
        sites = np.arange(shown.sizes["site"]) + 1
        add_color_bar(axes, axes.pcolormesh(shown.time, sites, shown.values.T, rasterized=True))
        axes.set(ylabel="site, counted from 1")
    tidy_dates(axes)
