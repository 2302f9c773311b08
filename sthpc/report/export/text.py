"""CSV, and the two text formats of the 1997 btg program."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sthpc.errors import InputError
from sthpc.report.export.selection import Selection, blocks, check_is_grid, column_of

_FORMULA = re.compile(r"\s*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(selection: Selection, path: Path) -> None:
    """A row for each value, beside its coordinates."""
    names = selection.main_variables()
    results = selection.results[names].drop_vars("crs", errors="ignore")
    dates = "%Y-%m-%d %H:%M:%S" if _has_hours(results) else "%Y-%m-%d"
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, window in enumerate(blocks(results[names[0]])):
            block = results.isel(window).load()
            columns = {
                _harmless(str(name)): _as_text_if_text(column_of(block[name], block[names[0]]))
                for name in (*block.coords, *names)
            }
            pd.DataFrame(columns).to_csv(file, header=not number, index=False, date_format=dates)


def _has_hours(results: xr.Dataset) -> bool:
    axes = (labels.values for labels in results.coords.values() if labels.dtype.kind == "M")
    return any(((dates != dates.astype("M8[D]")) & ~np.isnat(dates)).any() for dates in axes)


def _as_text_if_text(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "OUT":
        return values
    return np.array([_harmless(str(cell)) for cell in values], dtype=object)


def _harmless(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula; after an apostrophe it is text."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def write_btg(selection: Selection, path: Path) -> None:
    """Matrices with the southern row first, or for .xyz triples. The uncertainty, a quarter of
    the interval's width, goes into a second file."""
    results = selection.results
    name = selection.main_variables()[0]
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
            block = results.isel(window).load()
            values = (block.upper - block.lower) / 4 if others else block[first.name]
            if path.suffix.lower() == ".xyz":
                rows = np.column_stack(
                    [column_of(part, values) for part in (block.x, block.y, values)]
                )
                np.savetxt(file, rows, "%.17g")
            else:
                ends_rows = window["x"].stop >= first.sizes["x"]
                np.savetxt(file, values.values, "%.17g", newline="\n" if ends_rows else " ")
