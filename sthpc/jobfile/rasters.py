"""The table [rasters], which gives covariates their files."""

from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from sthpc.jobfile.schema import Text, nearest

_TYPES = {"path": (str,), "variable": (str,), "band": (int,), "crs": (str, int)}
_FORM = 'should be a path, or a table such as { path = "dem.tif", band = 1, crs = "EPSG:28992" }'


def _path_or_table(entry: Any) -> str | dict[str, Any]:
    table = entry if isinstance(entry, dict) else {"path": entry}
    for key, value in table.items():
        if key not in _TYPES:
            raise ValueError(f"{key} is not a setting. {nearest(key, _TYPES)}")
        if type(value) not in _TYPES[key] or value == "":
            raise ValueError(_FORM)
    if "path" not in table:
        raise ValueError(_FORM)
    if table.get("band", 1) < 1:
        raise ValueError("bands are counted from 1")
    if "band" in table and "variable" in table:
        raise ValueError("band and variable both choose a layer; remove one")
    return entry


Rasters = dict[Text, Annotated[Any, PlainValidator(_path_or_table)]]


class RasterFile(NamedTuple):
    """`key` names its entry in the job, and `path_key` its path."""

    path: str
    key: str
    path_key: str
    layer: str | int | None = None
    crs: str | None = None

    @classmethod
    def of(cls, key: str, entry: str | dict[str, Any]) -> "RasterFile":
        if isinstance(entry, str):
            return cls(entry, key, key)
        crs = entry.get("crs")
        crs = f"EPSG:{crs}" if isinstance(crs, int) else crs
        return cls(entry["path"], key, f"{key}.path", entry.get("variable", entry.get("band")), crs)
