"""How the types of a STARIMA job are spelled in a store. See `sthpc.engine.records`.

Coefficients are rows of (time lag, spatial order, value).
"""

from collections.abc import Sequence
from typing import Any

from scipy import sparse

from sthpc.engine.records import Custom, declare, declare_fields
from sthpc.kinds.starima.series_arrays import GivenModel
from sthpc.methods.arrays import Plain
from sthpc.methods.starima.evaluation import ErrorSums
from sthpc.methods.starima.identification import CrossCorrelations
from sthpc.methods.starima.links import Links
from sthpc.methods.starima.operators import Terms
from sthpc.methods.starima.parameters import NO_SEASON, NoiseTerms, Parameters, TransferParameters
from sthpc.methods.starima.problem import FitOptions, Series
from sthpc.methods.starima.selection import Candidate, Choice, FailedFit, Rank
from sthpc.methods.starima.weights import Weights


def _write_weights(weights: Weights) -> list[Any]:
    return [(matrix.data, matrix.indices, matrix.indptr) for matrix in weights.matrices[1:]]


def _read_weights(matrices: Sequence[Any]) -> Weights:
    # Only a single series has no matrices.
    sites = len(matrices[0][2]) - 1 if matrices else 1
    squares = [sparse.csr_array(parts, (sites, sites)) for parts in matrices]
    return Weights(squares, standardize=False)


def _write_terms(terms: Terms) -> list[tuple[int, int, float]]:
    return [(lag, order, value) for (lag, order), value in terms.items()]


def _read_terms(rows: Sequence[Sequence[Any]]) -> Terms:
    return {(lag, order): value for lag, order, value in rows}


def _write_transfer(transfer: TransferParameters) -> Plain:
    by_site = {"links": tuple(transfer.links)} if transfer.links else {}
    return {
        "omega": _write_terms(transfer.omega),
        "delta": _write_terms(transfer.delta),
        "gains": transfer.gains,
        "process": _PARAMETERS.write(transfer.process),
    } | by_site


def _read_transfer(plain: Plain) -> TransferParameters:
    return TransferParameters(
        omega=_read_terms(plain["omega"]),
        delta=_read_terms(plain["delta"]),
        gains=plain["gains"],
        process=_PARAMETERS.read(plain["process"]),
        links=Links(*plain["links"]) if "links" in plain else None,
    )


def _write_start(transfer: TransferParameters) -> Plain:
    """In a key, the start of a transfer leaves out whatever has its default."""
    plain = dict(_write_transfer(transfer))
    for name in ("omega", "delta"):
        plain[name] = [row if row[2] else row[:2] for row in plain[name]]
    if isinstance(transfer.gains, float) and transfer.gains == 1:
        del plain["gains"]
    if transfer.process is None:
        del plain["process"]
    return plain


def _write_parameters(parameters: Parameters) -> Plain:
    transfers = parameters.transfers
    seasonal = {
        "seasonal_phi": _write_terms(parameters.seasonal_phi),
        "seasonal_theta": _write_terms(parameters.seasonal_theta),
        "waves": parameters.waves,
    }
    return {
        "phi": _write_terms(parameters.phi),
        "theta": _write_terms(parameters.theta),
        "transfers": {name: _write_transfer(transfer) for name, transfer in transfers.items()},
        "sigma": parameters.sigma,
        "mean": parameters.mean,
    } | ({} if parameters.season == NO_SEASON else seasonal)


def _read_parameters(plain: Plain) -> Parameters:
    transfers = plain["transfers"]
    return Parameters(
        phi=_read_terms(plain["phi"]),
        theta=_read_terms(plain["theta"]),
        transfers={name: _read_transfer(transfer) for name, transfer in transfers.items()},
        sigma=plain["sigma"],
        mean=plain["mean"],
        seasonal_phi=_read_terms(plain.get("seasonal_phi", ())),
        seasonal_theta=_read_terms(plain.get("seasonal_theta", ())),
        waves=plain.get("waves"),
    )


def _write_fit(fit: Candidate | FailedFit) -> Plain:
    if isinstance(fit, FailedFit):
        return {"problem": fit.reason}
    return {"model": _write_parameters(fit.parameters), "bic": fit.bic, "sound": fit.sound}


def _read_fit(plain: Plain) -> Candidate | FailedFit:
    if "problem" in plain:
        return FailedFit(plain["problem"])
    return Candidate(_read_parameters(plain["model"]), plain["bic"], plain["sound"])


def _write_choice(choice: Choice) -> Plain:
    return {**_write_parameters(choice.best), "ranking": choice.ranking}


def _read_choice(plain: Plain) -> Choice:
    return Choice(_read_parameters(plain), tuple(Rank(*row) for row in plain["ranking"]))


_PARAMETERS = declare(Parameters, Custom(_write_parameters, _read_parameters))
declare(Weights, Custom(_write_weights, _read_weights))
declare(TransferParameters, Custom(_write_start))
declare(Candidate | FailedFit, Custom(_write_fit, _read_fit))
declare(Choice, Custom(_write_choice, _read_choice))
declare_fields(NoiseTerms, "phi", "theta")
declare_fields(Series, "z", "inputs")
declare_fields(GivenModel, "phi", "theta", "sigma", "differencing")
declare_fields(
    FitOptions, "differencing", "centered", "correlated", "by_site", by_site="shift_by_site"
)
declare_fields(
    CrossCorrelations,
    *("correlation", "error", "weight", "weight_error"),
    error="correlation_error",
    weight="impulse_weight",
    weight_error="impulse_weight_error",
)
declare_fields(
    ErrorSums,
    *("", "persistence_", "site_ar_", "absolute", "covered", "scored"),
    **{"": "squared", "persistence_": "persistence_squared", "site_ar_": "site_ar_squared"},
)
