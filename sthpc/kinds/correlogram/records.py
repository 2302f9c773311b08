"""How the types of a correlogram job are spelled in a store. See `sthpc.engine.records`.

`Condensed` and `Fit` are lists of their fields, in order.
"""

from sthpc.engine.records import declare_fields
from sthpc.methods.correlogram.condensed import CubeSums
from sthpc.methods.correlogram.model import Star

declare_fields(Star, "form", "rho_space", "rho_time", "order")
# Blocks return it as a dict, which is what the engine's `total` adds up.
SUMS = declare_fields(CubeSums, "weighted", "plain", "squares")
