"""CSV, and the two text formats of the 1997 btg program."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sthpc.errors import InputError
from sthpc.report.export.selection import blocks, check_is_grid, main_variables

_FORMULA = re.compile(r"\s*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(results: xr.Dataset, path: Path) -> None:
    """A row for each value, beside its coordinates."""
    names = main_variables(results)
    results = results[names].drop_vars("crs", errors="ignore")
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, window in enumerate(blocks(results[names[0]])):
            own = results.isel(window).load()
            order = own[names[0]].dims
            columns = {
                _harmless(str(name)): own[name]
                .broadcast_like(own[names[0]])
                .transpose(*order)
                .values.ravel()
                for name in (*own.coords, *names)
            }
            table = pd.DataFrame(
                {name: _as_text_if_text(values) for name, values in columns.items()}
            )
            dates = "%Y-%m-%d" + " %H:%M:%S" * _has_hours(results)
            table.to_csv(file, header=not number, index=False, date_format=dates)


def _has_hours(results: xr.Dataset) -> bool:
    dates = (own.values for own in results.coords.values() if own.dtype.kind == "M")
    return any(((own != own.astype("M8[D]")) & ~np.isnat(own)).any() for own in dates)


def _as_text_if_text(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "OUT":
        return values
    return np.array([_harmless(str(cell)) for cell in values], dtype=object)


def _harmless(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula; after an apostrophe it is text."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def write_btg(results: xr.Dataset, path: Path) -> None:
    """Matrices with the southern row first, or for .xyz triples. The uncertainty, a quarter of
    the interval's width, goes into a second file."""
    name = main_variables(results)[0]
    if path.suffix.lower() != ".xyz" or "point" not in results.dims:
        check_is_grid(results[name], flat=True)
        backwards = [axis for axis in "xy" if results[axis][0] > results[axis][-1]]
        results = results.isel(dict.fromkeys(backwards, slice(None, None, -1)))
    elif results[name].ndim > 1 or "y" not in results.coords:
        raise InputError("Triples hold one value at each x and y. Use --select, or export as .csv.")
    _write_map(results[[name]], path)
    if {"lower", "upper"} <= results.keys():
        _write_map(results[["lower", "upper"]], path.with_stem(f"{path.stem}-uncertainty"))


def _write_map(results: xr.Dataset, path: Path) -> None:
    first, *others = results.values()
    with path.open("w") as file:
        for window in blocks(first):
            own = results.isel(window).load()
            values = (own.upper - own.lower) / 4 if others else own[first.name]
            if path.suffix.lower() == ".xyz":
                x, y = (own[axis].broadcast_like(values).transpose(*values.dims) for axis in "xy")
                rows = np.column_stack([part.values.ravel() for part in (x, y, values)])
                np.savetxt(file, rows, "%.17g")
            else:
                ends_rows = window["x"].stop >= first.sizes["x"]
                np.savetxt(file, values.values, "%.17g", newline="\n" if ends_rows else " ")
