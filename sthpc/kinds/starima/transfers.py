"""The tasks of the paper's section IV that lead from the inputs' models to the joint one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from sthpc.errors import InputError
from sthpc.kinds.starima.fitting import Study
from sthpc.methods.arrays import Plain
from sthpc.methods.starima.correlations import impulse_weights, products

SHAPES = 4
_FALSE_ALARMS = 0.01


def cross_correlate(study: Study, name: str, process: Plain, lags: int) -> Plain:
    """Steps 2 and 3: both series go through the input's filter, which leaves the input white."""
    model = study.model(process)
    output = model.differenced(study.z)
    first = model.operator(model.phi).longest
    alpha = model.residuals(study.inputs[name])[first:]
    beta = model.whitened(output - output.mean(axis=0) * study.rules.centered)[first:]
    found = products(study.weights, alpha, beta, range(-lags, lags + 1))
    weights, errors = impulse_weights(found)
    return {
        "correlation": found.correlations,
        "error": found.errors,
        "weight": weights,
        "weight_error": errors,
    }


def suggest(name: str, crossed: Plain, number: int) -> Plain | None:
    """One of the transfers that the impulse weights suggest: all that stand out; or the first one,
    two or three, followed by a geometric decay."""
    now = len(crossed["weight"]) // 2
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.abs(crossed["weight"] / crossed["weight_error"])[now:]
    lags, orders = np.nonzero(ratios > -ndtri(_FALSE_ALARMS / 2 / ratios.size))
    if not len(lags):
        raise InputError(
            f"The input {name} shows no effect within {now} lags. Remove it, raise identify.lags, "
            "or give its omega_terms."
        )
    last = lags.min() + number - 1 if number else lags.max()
    if last > lags.max():
        return None
    reach = range(int(orders[lags <= last].max()) + 1)
    omega = [(lag, order) for lag in range(int(lags.min()), int(last) + 1) for order in reach]
    delta = [(1, order) for order in range(int(orders.max()) + 1)] * bool(number)
    return {"omega": omega, "delta": delta}


def assemble(noise: Plain, fixed: Plain, names: Sequence[str], *parts: Any) -> Plain | None:
    """A start: the `noise`'s terms, the `fixed` transfers, and each input's transfer and
    process."""
    if None in parts:
        return None
    pairs = zip(names, parts[::2], parts[1::2], strict=True)
    transfers = {name: {**shape, "process": process} for name, shape, process in pairs}
    return {"phi": noise["phi"], "theta": noise["theta"], "transfers": {**fixed, **transfers}}


def transfer_of(record: Plain, name: str) -> Plain:
    return record["transfers"][name]


def noise_study(study: Study, record: Plain) -> Study:
    """Step 4: the series less the transfers. It is differenced already."""
    rules = replace(study.rules, differencing=(0, 0, 1))
    return replace(
        study, z=study.model(record).noise(study.z, study.inputs), inputs={}, rules=rules
    )


def with_noise(record: Plain, noise: Plain) -> Plain:
    return {**record, "phi": noise["phi"], "theta": noise["theta"]}
