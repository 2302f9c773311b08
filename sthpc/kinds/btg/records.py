"""How the types of a BTG job are spelled in a store. See `sthpc.engine.records`."""

from sthpc.engine.records import PLAIN, declare, declare_fields
from sthpc.kinds.btg.tiles import Reporting
from sthpc.methods.btg.parameters import Parameters
from sthpc.methods.btg.posterior import Posterior
from sthpc.methods.btg.prior import Prior, Transformation

declare(Transformation, PLAIN)  # a job never has one
declare_fields(Prior, "power", "correlation", "theta", "nugget", "distance_unit", "transformation")
declare_fields(
    Reporting, "dtype", "level", "symmetric", "z_range", "renormalize", "quantiles", "thresholds"
)
declare_fields(Posterior, "fine", "wide", "small", "error")
declare_fields(Parameters, "marginals", "map", map="most_probable")
