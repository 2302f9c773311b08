"""Plain data as bytes: numbers, text, tuples, dicts, arrays, `Variable` and `Summary`.

Saved results are never pickled. A store must outlive this version of the code, and resuming
somebody else's store must not run their code.
"""

import hashlib
import io
from functools import lru_cache
from typing import Any

import msgpack
import numpy as np

from sthpc.engine.records import PLAIN, record_for
from sthpc.engine.results import Summary, Variable

_ARRAY = 0
_RECORDS = {1: Variable, 2: Summary}


def encode(value: Any) -> bytes:
    return msgpack.packb(value, default=_encode_special)


def decode(data: bytes) -> Any:
    """Lists come back as tuples."""
    return msgpack.unpackb(data, ext_hook=_decode_special, use_list=False)


def _encode_special(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return msgpack.ExtType(_ARRAY, buffer.getvalue())
    for code, record in _RECORDS.items():
        if isinstance(value, record):
            return msgpack.ExtType(code, encode(vars(value)))
    raise TypeError(f"A {type(value).__name__} is not plain data.")


def _decode_special(code: int, data: bytes) -> Any:
    if code == _ARRAY:
        return _load_array(data)
    return _RECORDS[code](**decode(data))


def _load_array(data: bytes) -> np.ndarray:
    """As `np.load`, which spends ten times as long on a small array's header as on the rest."""
    start = 10 + int.from_bytes(data[8:10], "little")
    shape, is_fortran, dtype = _header_of(data[:start])
    values = np.frombuffer(data, dtype, offset=start)
    return values.reshape(shape, order="F" if is_fortran else "C").copy(order="K")


@lru_cache(maxsize=256)
def _header_of(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    """`np.save` writes version 1 of the format for any array without named fields."""
    file = io.BytesIO(header)
    np.lib.format.read_magic(file)
    return np.lib.format.read_array_header_1_0(file)


def fingerprint(value: Any) -> str:
    """A digest of plain data and of values that have a record, the same in every process.

    An object with a `key` stands for that key.
    """
    return hashlib.sha256(msgpack.packb(value, default=_identify)).hexdigest()[:24]


def _identify(value: Any) -> Any:
    if hasattr(value, "key"):
        return value.key
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, Variable | Summary):
        return vars(value)
    if (record := record_for(type(value))) is not PLAIN:
        return record.write(value)
    return _encode_special(value)
