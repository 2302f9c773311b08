"""How the types of a correlogram job are spelled in a store. See `sthpc.engine.records`."""

from sthpc.engine.records import declare_fields
from sthpc.methods.correlogram.model import Star

declare_fields(Star, "form", "rho_space", "rho_time", "order")
