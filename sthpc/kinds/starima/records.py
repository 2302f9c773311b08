"""How the types of a STARIMA job are spelled in a store. See `sthpc.engine.records`."""

from sthpc.engine.records import declare_fields
from sthpc.kinds.starima.fitting import Rules

declare_fields(Rules, "differencing", "centered", "correlated", "by_site")
