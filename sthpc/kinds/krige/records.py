"""How the types of a kriging job are spelled in a store. See `sthpc.engine.records`."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from sthpc.engine.records import Custom, declare, declare_fields, record_for
from sthpc.kinds.krige.summary import Context
from sthpc.kinds.krige.tiles import Reporting
from sthpc.kinds.mapping import records  # noqa: F401 - it declares `Domain`
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from sthpc.methods.covariance.spatial import Component, Covariance
from sthpc.methods.fitting.choice import CovarianceChoice, CovarianceFit, FailedFit, Fit
from sthpc.methods.fitting.fisher_scoring import ScoringState
from sthpc.methods.fitting.space_time_variogram import SpaceTimeVariogram
from sthpc.methods.fitting.variogram import Bins, SampleVariogram
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate
from sthpc.methods.kriging.folds import LeftOut
from sthpc.methods.kriging.neighborhood import Neighborhood
from sthpc.methods.kriging.workflow import Calibration
from sthpc.methods.trend.additive import GamFit, GamTerms
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.box_cox import BoxCox
from sthpc.methods.trend.gam import Gam

Table = Mapping[str, Any]

_PARAMETERS = "model", "partial_sill", "range", "shape", "azimuth", "ratio"
_MEASURES = [field.name for field in fields(CovarianceFit) if field.name != "covariance"]

declare_fields(Reporting, "dtype", "level", "estimate", "lowest", "highest")
declare_fields(Context, "how", "leave_out", "fitted_transform", how="reporting")
declare_fields(BoxCox, "power", "shift", "typical")
declare_fields(LinearTrend, "sphere", "degree", "known", sphere="domain")
declare_fields(GamTerms, "sphere", "degree", "linear", "knots", "carried", sphere="domain")
declare_fields(Neighborhood, "count", "radius", "min_count")
declare_fields(Bins, "cutoff", "bins", "max_pairs", "time_step", "time_lags", bins="count")
declare_fields(SampleVariogram, "lower", "upper", "pairs", "distance", "azimuth", "gamma")
declare_fields(
    SpaceTimeVariogram,
    *("time_lag", "lower", "upper", "pairs", "distance", "duration", "gamma", "covariance"),
)
declare_fields(ComponentTemplate, *_PARAMETERS)
declare_fields(SpatialTemplate, "components", "nugget", "domain")
declare_fields(Component, *_PARAMETERS)
declare_fields(ScoringState)
declare_fields(LeftOut, "rows", "transform", "ratios", "estimates", "flags")
declare_fields(Calibration, "factor", "others")
_COVARIANCE = declare_fields(Covariance, "components", "nugget", "sphere")


def _write_gam(fit: GamFit) -> Table:
    return fit.gam._asdict() | {"centers": fit.centers, "scales": fit.scales}


def _read_gam(table: Table) -> GamFit:
    gam = record_for(Gam).read([table[name] for name in Gam._fields])
    return GamFit(gam, table["centers"], table["scales"])


def _write_fit(fit: Fit) -> dict[str, Any]:
    if isinstance(fit, FailedFit):
        return {"problem": fit.problem}
    table: dict[str, Any]
    if isinstance(fit.covariance, SpaceTimeCovariance):
        table = {"settings": fit.covariance.as_settings(), "sphere": fit.covariance.sphere}
    else:
        table = {"covariance": _COVARIANCE.write(fit.covariance)}
    measures = {name: getattr(fit, name) for name in _MEASURES}
    return table | {name: value for name, value in measures.items() if value is not None}


def _read_fit(table: Table) -> Fit:
    return FailedFit(table["problem"]) if "problem" in table else _read_candidate(table)


def _read_candidate(table: Table) -> CovarianceFit:
    if "settings" in table:
        covariance = SpaceTimeCovariance.unchecked(table["settings"], table["sphere"])
    else:
        covariance = _COVARIANCE.read(table["covariance"])
    return CovarianceFit(covariance, **{name: table.get(name) for name in _MEASURES})


def _write_choice(choice: CovarianceChoice) -> Table:
    key = "ranked" if choice.best.covariance.domain.has_time else "candidates"
    fits = choice.ranked if key == "ranked" else choice.candidates
    table = {
        key: list(map(_write_fit, fits)),
        "condition": choice.condition,
        "jitter": choice.jitter,
    }
    return _write_fit(choice.best) | table


def _read_choice(table: Table) -> CovarianceChoice:
    candidates = map(_read_candidate, table.get("candidates") or table["ranked"])
    return CovarianceChoice(tuple(candidates), table["condition"], table["jitter"])


declare(GamFit, Custom(_write_gam, _read_gam))
declare(Fit, Custom(_write_fit, _read_fit))
declare(CovarianceFit, Custom(_write_fit))
declare(CovarianceChoice, Custom(_write_choice, _read_choice))
