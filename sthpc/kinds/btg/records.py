"""How the types of a BTG job are spelled in a store. See `sthpc.engine.records`."""

from sthpc.engine.records import declare_fields
from sthpc.kinds.btg.tiles import Reporting
from sthpc.methods.btg.prior import Prior, Transformation

declare_fields(Transformation, "function", "derivative")
declare_fields(Prior, "power", "correlation", "theta", "nugget", "distance_unit", "transformation")
declare_fields(
    Reporting, "dtype", "level", "symmetric", "z_range", "renormalize", "quantiles", "thresholds"
)
