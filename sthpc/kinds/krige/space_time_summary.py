"""A covariance in space and time, as variables, lines and warnings."""

import math

from sthpc.engine.results import Summary, Variable
from sthpc.jobfile.writing import as_toml
from sthpc.kinds.krige.conditioning_warning import ill_conditioned
from sthpc.methods.covariance.space_time import NUMBERS, Part, SpaceTimeCovariance
from sthpc.methods.fitting.choice import CovarianceChoice
from sthpc.methods.fitting.space_time_variogram import SpaceTimeVariogram
from sthpc.methods.kriging.conditioning import WORST_CONDITION


def describe_in_space_and_time(
    covariance: SpaceTimeCovariance, choice: CovarianceChoice, variogram: SpaceTimeVariogram
) -> Summary:
    best = choice.best
    settings = covariance.as_settings()
    assert best.weighted_error is not None
    numbers = {
        "structure": settings["structure"],
        "sill": covariance.sill,
        "weighted_error": best.weighted_error,
        "weighted_mse": best.weighted_error / (len(variogram.gamma) or math.nan),
        "aic": best.aic,
        "time_scale": settings.get("time_scale", math.nan),
        "interaction": settings.get("interaction", math.nan),
    }
    variables = {name: Variable(value) for name, value in numbers.items()}

    parts = covariance.parts
    columns = {name: [getattr(part, name) for part in parts.values()] for name in Part._fields}
    columns["part"] = list(parts)
    columns["practical_range"] = [part.as_component().practical_range for part in parts.values()]
    variables |= {f"covariance/{name}": Variable(c, ("part",)) for name, c in columns.items()}

    line = f"{covariance.name} (fitted)" if best.unknowns else covariance.name
    if len(fits := choice.ranked) > 1:
        line = f"{covariance.name} (fitted; the best of {len(fits)} by AIC)"
        ranking = {
            n: [getattr(fit, n) for fit in fits] for n in ("aic", "weighted_error", "unknowns")
        }
        ranking["model"] = [fit.covariance.name for fit in fits]
        ranking["covariance"] = [
            as_toml("covariance", fit.covariance.as_settings()) for fit in fits
        ]
        variables |= {f"candidates/{name}": Variable(c, ("rank",)) for name, c in ranking.items()}

    lines = {"Covariance": line}
    lines |= {f"  {name}": _part_in_words(part) for name, part in parts.items()}
    if sills := [f"{term['sill']:.5g}" for term in settings.get("terms", ())]:
        lines["  sills"] = ", ".join(sills)
    lines |= {f"  {name}": f"{settings[name]:.5g}" for name in NUMBERS if name in settings}
    warnings = []
    if choice.condition > WORST_CONDITION:
        added = f"Each part's nugget gained {choice.jitter:g} of its sill."
        warnings.append(ill_conditioned(choice, added, "less smooth covariance.families"))
    return Summary(variables, lines=lines, warnings=tuple(warnings))


def _part_in_words(part: Part) -> str:
    words = (
        f"partial_sill {part.partial_sill:.4g}, nugget {part.nugget:.4g}, range "
        f"{part.range:.5g} (practical {part.as_component().practical_range:.5g})"
    )
    return words if math.isnan(part.shape) else f"{words}, shape {part.shape:.4g}"
