"""A space-time covariance, as variables, lines and warnings."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.jobfile.writing import as_toml
from sthpc.kinds.krige.conditioning_warning import ill_conditioned
from sthpc.methods.covariance.space_time import NUMBERS, SpaceTimeCovariance
from sthpc.methods.covariance.space_time_parts import Part
from sthpc.methods.fitting.choice import CovarianceChoice, CovarianceFit
from sthpc.methods.fitting.space_time_fit import Objective
from sthpc.methods.fitting.space_time_variogram import SpaceTimeVariogram, covariance_in_bins
from sthpc.methods.kriging.conditioning import WORST_CONDITION

_NEGLIGIBLE = 1e-4  # of the sill
_JITTER_AS_SHARE = {"long_name": "share of each part's sill added to its nugget", "units": "1"}


def describe_in_space_and_time(
    covariance: SpaceTimeCovariance, choice: CovarianceChoice, variogram: SpaceTimeVariogram
) -> Summary:
    best = choice.best
    settings = covariance.as_settings()
    weighted_error = _weighted_error(best, variogram)
    numbers = {
        "structure": settings["structure"],
        "sill": covariance.sill,
        "weighted_error": weighted_error,
        "weighted_mse": weighted_error / (len(variogram.gamma) or math.nan),
        "aic": best.aic,
        "time_scale": settings.get("time_scale", math.nan),
        "interaction": settings.get("interaction", math.nan),
    }
    if "nugget" in settings:
        numbers["nugget"] = settings["nugget"]
    if best.log_likelihood is not None:
        numbers["log_likelihood"] = best.log_likelihood
    if settings["structure"] == "product-sum":
        numbers |= {f"{name}_sill": sill for name, sill in _sills_of_sum(covariance).items()}
    variables = {name: Variable(value) for name, value in numbers.items()}
    variables["jitter"] = Variable(float(choice.jitter), (), _JITTER_AS_SHARE)

    parts = covariance.parts
    columns = {name: [getattr(part, name) for part in parts.values()] for name in Part._fields}
    columns["part"] = list(parts)
    columns["practical_range"] = [part.as_component().practical_range for part in parts.values()]
    variables |= {f"covariance/{name}": Variable(c, ("part",)) for name, c in columns.items()}

    how = "fitted" if best.log_likelihood is None else "fitted by likelihood"
    if len(choice.candidates) > 1:
        test = "AIC" if best.penalized is None else "penalised likelihood"
        how += f"; the best of {len(choice.candidates)} by {test}"
        variables |= _ranking(choice, variogram)
    is_fitted = best.unknowns or len(choice.candidates) > 1
    lines = {"Covariance": f"{covariance.name} ({how})" if is_fitted else covariance.name}
    lines |= {f"  {name}": line for name, line in _in_words(covariance).items()}
    if choice.jitter:
        lines["  jitter"] = f"each part's nugget gains {choice.jitter:g} of that part's sill"
    warnings = []
    if best.converged is False:
        warnings.append("The likelihood was still rising at the last step. Fix some parameters.")
    if choice.condition > WORST_CONDITION:
        added = f"Each part's nugget gained {choice.jitter:g} of its sill."
        warnings.append(ill_conditioned(choice, added, "less smooth covariance.families"))
    return Summary(variables, lines=lines, warnings=tuple(warnings))


def _weighted_error(fit: CovarianceFit, variogram: SpaceTimeVariogram) -> float:
    """A fit by likelihood gets Cressie's."""
    if fit.weighted_error is not None:
        return fit.weighted_error
    if not variogram.gamma.any():
        return math.nan
    assert isinstance(fit.covariance, SpaceTimeCovariance)
    gamma = fit.covariance.sill - covariance_in_bins(fit.covariance, variogram)
    return float(np.square(Objective(variogram).errors_of(gamma)).sum())


def _ranking(choice: CovarianceChoice, variogram: SpaceTimeVariogram) -> dict[str, Variable]:
    fits = choice.ranked
    ranking = {name: [getattr(fit, name) for fit in fits] for name in ("aic", "unknowns")}
    ranking["weighted_error"] = [_weighted_error(fit, variogram) for fit in fits]
    ranking["model"] = [fit.covariance.name for fit in fits]
    if choice.best.penalized is not None:
        ranking["log_likelihood"] = [fit.log_likelihood for fit in fits]
        ranking["criterion"] = [fit.penalized for fit in fits]
        ranking["model"] = list(map(_form_in_words, fits))
    ranking["covariance"] = [as_toml("covariance", fit.covariance.as_settings()) for fit in fits]
    return {f"candidates/{name}": Variable(column, ("rank",)) for name, column in ranking.items()}


def _form_in_words(fit: CovarianceFit) -> str:
    words = [fit.covariance.name]
    if "ratio" in fit.covariance.as_settings():
        words.append("anisotropic")
    if fit.degree:
        words.append(f"trend of degree {fit.degree}")
    return "; ".join(words)


def _in_words(covariance: SpaceTimeCovariance) -> dict[str, str]:
    settings: Mapping[str, Any] = covariance.settings
    if settings["structure"] == "product-sum":
        lines = _product_sum_in_words(covariance)
    else:
        lines = {name: _part_in_words(part) for name, part in covariance.parts.items()}
        if sills := [f"{term['sill']:.5g}" for term in settings.get("terms", ())]:
            lines["sills"] = ", ".join(sills)
        lines |= {name: f"{settings[name]:.5g}" for name in NUMBERS if name in settings}
    if "nugget" in settings:
        lines["nugget"] = f"{settings['nugget']:.5g}"
    return lines


def _sills_of_sum(covariance: SpaceTimeCovariance) -> dict[str, float]:
    """The variances of a product-sum's three terms."""
    space, time = (part.partial_sill + part.nugget for part in covariance.parts.values())
    product = covariance.settings["interaction"] * space * time
    return {"space": space, "time": time, "product": product}


def _product_sum_in_words(covariance: SpaceTimeCovariance) -> dict[str, str]:
    """As two correlations and three variances.

    Toward a separable model, a part's sill vanishes and the interaction grows without bound.
    """
    sills = _sills_of_sum(covariance)
    lines = {}
    for name, part in covariance.parts.items():
        whole = sills[name] or 1
        shares = part._replace(partial_sill=part.partial_sill / whole, nugget=part.nugget / whole)
        lines[name] = f"as a correlation: {_part_in_words(shares)}"
    least = _NEGLIGIBLE * covariance.sill
    lines["sills"] = ", ".join(
        f"{name} {sill:.5g}" if sill >= least or not sill else f"{name} about 0"
        for name, sill in sills.items()
    )
    if max(sills["space"], sills["time"]) < least:
        lines["sills"] += "; so it is separable in effect"
    return lines


def _part_in_words(part: Part) -> str:
    words = (
        f"partial_sill {part.partial_sill:.4g}, nugget {part.nugget:.4g}, range "
        f"{part.range:.5g} (practical {part.as_component().practical_range:.5g})"
    )
    if not math.isnan(part.shape):
        words += f", shape {part.shape:.4g}"
    if part.ratio != 1:
        words += f", azimuth {part.azimuth:.4g}, ratio {part.ratio:.3g}"
    return words
