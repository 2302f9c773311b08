"""How the types of every map are spelled in a store. See `sthpc.engine.records`."""

from sthpc.engine.records import declare_fields
from sthpc.kinds.mapping.pieces import GridPiece, PointsPiece, RasterLayers

declare_fields(RasterLayers, "checksum", "mask")
declare_fields(GridPiece, "x", "y", "times", "layers", "covariates")
declare_fields(PointsPiece, "places", "covariates", "observed")
