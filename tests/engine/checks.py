"""Looking at the toy's store, and harming it."""

import os

import xarray as xr
from numpy.testing import assert_array_equal

from sthpc.engine.store.status import read_status
from tests.engine.toy import EXPECTED, TILES, calls


def assert_whole(store):
    assert_array_equal(xr.open_zarr(store)["values"], EXPECTED)
    assert xr.open_zarr(store).tiles == TILES
    assert read_status(store, verify=True).state == "complete"


def repeated_calls(folder):
    """Of the tasks whose results are saved."""
    return {name: n for name, n in calls(folder).items() if n > 1 and name != "prepare"}


def flip_a_bit_unseen(path):
    stamp, content = path.stat(), bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
