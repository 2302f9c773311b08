"""How the types of every map are spelled in a store. See `sthpc.engine.records`."""

from collections.abc import Mapping
from functools import partial
from operator import attrgetter
from typing import Any

from sthpc.engine.plan import Task, given
from sthpc.engine.records import Custom, declare, declare_fields
from sthpc.kinds.mapping.pieces import GridPiece, PointsPiece, RasterLayers
from sthpc.methods.domain import Domain
from sthpc.methods.samples import Samples

declare(Domain, Custom(attrgetter("sphere")))  # whether it has time shows in the samples' shape
declare_fields(RasterLayers, "checksum", "mask")
declare_fields(GridPiece, "x", "y", "times", "layers", "covariates")
declare_fields(PointsPiece, "places", "covariates", "observed")


def given_samples(samples: Samples, *columns: str) -> Task:
    """These of the samples' columns go into the store, and into the key.

    The domain does neither. So each saved task that measures distance must have it in its key
    through another argument, as it does through a trend or a covariance.
    """
    record = Custom(partial(_write_samples, columns), partial(_read_samples, samples.domain))
    return given("samples", samples, record)


def _write_samples(columns: tuple[str, ...], samples: Samples) -> dict[str, Any]:
    return {name: getattr(samples, name) for name in columns}


def _read_samples(domain: Domain, columns: Mapping[str, Any]) -> Samples:
    return Samples(**columns, domain=domain)
