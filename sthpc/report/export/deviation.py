"""The standard deviation, which a store does not hold."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

DEVIATION = "standard_deviation"


class _SquareRoot(BackendArray):
    """Read a window at a time, like the store's own arrays."""

    def __init__(self, variable: xr.Variable) -> None:
        self._variable = variable
        self.shape = variable.shape
        self.dtype = variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, window: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(np.sqrt(self._variable[window].values))


def with_deviation(results: xr.Dataset) -> xr.Dataset:
    """With the square root of `variance`, if they have that."""
    if "variance" not in results or DEVIATION in results:
        return results
    variance = results["variance"].variable
    attributes = dict(variance.attrs)
    attributes["long_name"] = attributes.get("long_name", "variance").replace(
        "variance", "standard deviation", 1
    )
    if "prediction" in results and "units" in results["prediction"].attrs:
        attributes["units"] = results["prediction"].attrs["units"]
    values = indexing.LazilyIndexedArray(_SquareRoot(variance))
    root = xr.Variable(variance.dims, values, attributes, variance.encoding)
    return results.assign({DEVIATION: root})
