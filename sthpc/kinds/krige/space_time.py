"""The tasks that settle a space-time model: sample variogram, fits, the choice, and its account."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.errors import InputError
from sthpc.jobfile.writing import as_toml
from sthpc.kinds.krige.model import Kriging, Mean
from sthpc.methods.arrays import Plain
from sthpc.methods.covariance.space_time import PARTS, Part, SpaceTimeCovariance
from sthpc.methods.covariance.spatial import Component
from sthpc.methods.fitting.space_time_fit import Objective, equivalent_distance, fit_model, name_of
from sthpc.methods.fitting.space_time_form import Form, Scales
from sthpc.methods.fitting.space_time_variogram import SpaceTimeVariogram, sample_variogram
from sthpc.methods.kriging.conditioning import WORST_CONDITION
from sthpc.methods.kriging.local_kriging import Neighborhood
from sthpc.methods.kriging.problem import Samples
from sthpc.methods.kriging.space_time_conditioning import assess
from sthpc.methods.kriging.space_time_global import GlobalSpaceTimeKriging
from sthpc.methods.kriging.space_time_local import LocalSpaceTimeKriging
from sthpc.methods.trend.basis import least_squares_residuals


def measure_variogram(samples: Samples, mean: Mean, bins: Plain) -> Plain:
    residuals = least_squares_residuals(mean.terms(samples), samples.values)
    return sample_variogram(samples.places, residuals, mean.sphere, **bins)._asdict()


def fit(
    variogram: Plain, given: Plain, sphere: bool, weights: str, time_scale: float | None, seed: int
) -> Plain:
    """A model that cannot be fitted gives its `problem`, since another still may be."""
    sample, form = SpaceTimeVariogram(**variogram), Form(given, Scales(1, (1, 2), (1, 2)))
    found: dict[str, Any] = {"unknowns": 0, "weighted_error": math.nan, "aic": math.nan}
    try:
        if weights == "gstat" and sample.duration.any():
            time_scale = time_scale or equivalent_distance(sample)
        found = fit_model(Objective(sample, weights, time_scale), given, seed)
    except InputError as error:
        if form.unknowns:
            return {"problem": str(error)}
        found["settings"] = form.settings_at(form.low)
    return found | {"sphere": sphere}


def choose(samples: Samples, neighbors: int, jitter: float | None, *fits: Plain) -> Plain:
    ranked = sorted((own for own in fits if "problem" not in own), key=lambda own: own["aic"])
    if not ranked:
        raise InputError(
            f"{fits[0]['problem']} Change the bins in [variogram], or give the numbers in "
            "[covariance]."
        )
    if not _covariance_of(ranked[0]).sill > 0:
        raise InputError("The covariance has no variance. Give one of its sills a value above 0.")
    conditioning = assess(samples.places, _covariance_of(ranked[0]), neighbors)
    jitter = conditioning.jitter if jitter is None else jitter
    return {**ranked[0], "condition": conditioning.condition, "jitter": jitter, "ranked": ranked}


def _covariance_of(model: Plain) -> SpaceTimeCovariance:
    return SpaceTimeCovariance.unchecked(model["settings"], model["sphere"])


def prepare(
    samples: Samples, mean: Mean, model: Plain, neighborhood: Neighborhood | None
) -> Kriging:
    covariance = _covariance_of(model).with_jitter(model["jitter"])
    if neighborhood is None:
        return GlobalSpaceTimeKriging(samples, covariance, degree=mean.degree, mean=mean.known)
    return LocalSpaceTimeKriging(
        samples, covariance, neighborhood, degree=mean.degree, mean=mean.known
    )


def describe(model: Plain, variogram: Plain, distance_unit: str, in_time: Plain) -> Summary:
    sample, settings, covariance = (
        SpaceTimeVariogram(**variogram),
        model["settings"],
        _covariance_of(model),
    )
    variables = {
        "structure": Variable(settings["structure"]),
        "sill": Variable(covariance.sill),
        "jitter": Variable(float(model["jitter"])),
        "weighted_error": Variable(model["weighted_error"]),
        "weighted_mse": Variable(model["weighted_error"] / (len(sample.gamma) or math.nan)),
        "aic": Variable(model["aic"]),
    }
    variables |= {n: Variable(settings.get(n, math.nan)) for n in ("time_scale", "interaction")}

    parts = dict(_parts(settings))
    columns = {"part": list(parts), "practical_range": list(map(_practical_range, parts.values()))}
    columns |= {name: [getattr(part, name) for part in parts.values()] for name in Part._fields}
    variables |= {f"covariance/{name}": Variable(own, ("part",)) for name, own in columns.items()}

    fitted = covariance(sample.distance, sample.duration)
    table = sample._asdict() | {"fitted": covariance.sill - fitted, "fitted_covariance": fitted}
    table["pairs"], length = (
        sample.pairs.astype(np.int64),
        {"units": distance_unit} if distance_unit else {},
    )
    attributes = dict.fromkeys(("lower", "upper", "distance"), length) | {"time_lag": dict(in_time)}
    variables |= {
        f"variogram/{n}": Variable(v, ("bin",), attributes.get(n, {})) for n, v in table.items()
    }

    line = name_of(settings) + " (fitted)" * bool(model["unknowns"])
    if len(ranked := model["ranked"]) > 1:
        line = f"{name_of(settings)} (fitted; the best of {len(ranked)} by AIC)"
        ranking = {
            name: [own[name] for own in ranked] for name in ("aic", "weighted_error", "unknowns")
        }
        ranking["model"] = [name_of(own["settings"]) for own in ranked]
        ranking["covariance"] = [as_toml("covariance", own["settings"]) for own in ranked]
        variables |= {f"candidates/{n}": Variable(own, ("rank",)) for n, own in ranking.items()}
    lines = {"Covariance": line} | dict(_in_words(settings, parts))
    warnings = []
    if model["condition"] > WORST_CONDITION:
        added = f"Each part's nugget gained {model['jitter']:g} of its sill. " * bool(
            model["jitter"]
        )
        warnings.append(
            f"The covariance matrix is ill-conditioned (condition number "
            f"{model['condition']:.1g}). "
            f"{added}A nugget, or less smooth covariance.families, is the usual cure."
        )
    chosen = {**settings, "jitter": model["jitter"], "families": None, "max_terms": None}
    return Summary(variables, {"covariance": chosen}, lines, tuple(warnings))


def _parts(settings: Plain, prefix: str = "") -> Iterator[tuple[str, Part]]:
    for number, term in enumerate(settings.get("terms", ()), 1):
        yield from _parts(term, f"term {number} ")
    yield from ((prefix + n, Part.from_settings(settings[n])) for n in PARTS if n in settings)


def _practical_range(part: Part) -> float:
    return Component(part.model, part.partial_sill, part.range, part.shape).practical_range


def _in_words(settings: Plain, parts: dict[str, Part]) -> Iterator[tuple[str, str]]:
    for name, part in parts.items():
        shape = f", shape {part.shape:.4g}" * (not math.isnan(part.shape))
        yield (
            f"  {name}",
            (
                f"partial_sill {part.partial_sill:.4g}, nugget {part.nugget:.4g}, range "
                f"{part.range:.5g} (practical {_practical_range(part):.5g}){shape}"
            ),
        )
    if sills := [f"{term['sill']:.5g}" for term in settings.get("terms", ())]:
        yield "  sills", ", ".join(sills)
    for name in ("sill", "interaction", "time_scale"):
        if name in settings:
            yield f"  {name}", f"{settings[name]:.5g}"
