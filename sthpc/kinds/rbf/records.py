"""How the types of an RBF job are spelled in a store. See `sthpc.engine.records`."""

from sthpc.engine.records import declare_fields
from sthpc.kinds.rbf.evaluation import Piece

declare_fields(Piece, "axes", "points", "observed")
