"""Only local files are opened, though GDAL would fetch whatever a path names."""

import re

from sthpc._text import shortened
from sthpc.errors import InputError

_URL = re.compile(r"[a-z][a-z0-9+.-]+://|^(https?|ftp):/", re.IGNORECASE)
_FILE_SYSTEMS = (
    "curl|s3|gs|az|adls|oss|swift|hdfs|webhdfs|"
    "zip|gzip|tar|7z|rar|pmtiles|mem|stdin|stdout|subfile|sparse|crypt|cached"
)
# At the start, or within a name such as NETCDF:"/vsis3/bucket/file.nc":height.
_VIRTUAL = re.compile(rf"""(^|[:"'{{,=>])\s*[/\\]+vsi({_FILE_SYSTEMS})(_streaming)?([/\\?]|$)""")
_SERVICE = re.compile(
    r"(PG|MySQL|MSSQL|OCI|ODBC|WFS|WMS|WMTS|WCS|OAPIF|OGCAPI|EEDAI?|DAAS|NGW|PLMosaic|STACIT):",
    re.IGNORECASE,
)


def check_local(written: str, key: str) -> None:
    """Refuse a URL, or one of GDAL's names for a service or a virtual file. `key` gave it."""
    if _URL.search(written):
        what = "a URL"
    elif _VIRTUAL.search(written):
        what = "a network or virtual path of GDAL"
    elif _SERVICE.match(written):
        what = "a database or web service"
    else:
        return
    raise InputError(
        f"{key} names {shortened(written, 300)}, which is {what}. Only local files are opened: "
        "download or unpack the data, and name that file."
    )
