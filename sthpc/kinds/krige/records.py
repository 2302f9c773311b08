"""How the types of a kriging job are spelled in a store. See `sthpc.engine.records`."""

from sthpc.engine.records import declare_fields
from sthpc.kinds.krige.additive import Terms
from sthpc.kinds.krige.model import Mean
from sthpc.kinds.krige.summary import Context
from sthpc.kinds.krige.tiles import Reporting
from sthpc.methods.fitting.variogram_fit import Template
from sthpc.methods.kriging.local_kriging import Neighborhood

declare_fields(Reporting, "dtype", "level", "estimate", "lowest", "highest")
declare_fields(Mean, "sphere", "degree", "known")
declare_fields(Terms, "sphere", "degree", "linear", "knots", "carried")
declare_fields(Context, "how", "leave_out", "fitted_transform")
declare_fields(Neighborhood, "count", "radius", "min_count")
declare_fields(Template, "model", "partial_sill", "range", "shape", "azimuth", "ratio")
