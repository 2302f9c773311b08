"""The sites of an RBF job, as exact decimals: from a table, from a seed, or from a store."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import numpy as np

from sthpc.engine.results import Variable
from sthpc.engine.store.layout import COMPLETE
from sthpc.engine.store.status import require_store, root_attributes
from sthpc.errors import InputError
from sthpc.io.tables.table import Table
from sthpc.kinds.inputs.columns import only_other_column
from sthpc.kinds.inputs.crs import Frame, frame_of
from sthpc.kinds.inputs.files import Inputs, rows_text
from sthpc.kinds.inputs.input_warnings import gap_codes
from sthpc.kinds.rbf.settings import LARGEST_EXPONENT, Data, RandomSites, Settings
from sthpc.methods.arrays import Integers, Plain
from sthpc.methods.rbf.kernel import order_of
from sthpc.methods.rbf.precise import EXACT, Texts
from sthpc.methods.rbf.sites import repeated, solving_order

MOST_SITES = 100_000


@dataclass(frozen=True)
class Centers:
    """`columns` name the coordinates in files. There are no `values` under the test function."""

    places: Texts
    values: Texts | None
    rows: Integers
    columns: Sequence[str]
    name: str
    source: str
    frame: Frame = field(default_factory=Frame)
    unit: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def axes(self) -> list[str]:
        return axis_names(self.places.shape[1])

    @property
    def value_attributes(self) -> dict[str, str]:
        return {"units": self.unit} if self.unit else {}

    def axis_attributes(self, number: int) -> dict[str, str]:
        if len(self.columns) != 2:
            return {"long_name": self.columns[number]}
        return self.frame.axis_attributes("xy"[number], self.columns[number])

    def variables(self) -> dict[str, Variable]:
        along, found = ("sample",), {}
        for number, axis in enumerate(self.axes):
            values = self.places[:, number].astype(np.float64)
            found[f"samples/{axis}"] = Variable(values, along, self.axis_attributes(number))
        return found | {"samples/row": Variable(self.rows, along)}

    def about(self) -> Plain:
        """What a later job needs to know of these sites, beside the interpolant."""
        crs = self.frame.grid_mapping.get("crs_wkt")
        return {"columns": list(self.columns), "name": self.name, "unit": self.unit, "crs": crs}


def axis_names(dimensions: int) -> list[str]:
    return ["xyz"[n] if n < 3 else f"x{n + 1}" for n in range(dimensions)]


def read_centers(settings: Settings, inputs: Inputs) -> Centers:
    if data := settings.data:
        return inputs.once(
            (data, not settings.sinc), lambda: _read(data, not settings.sinc, inputs)
        )
    assert settings.random_sites
    return _seeded(settings.random_sites, inputs)


def read_decimals(table: Table, columns: Sequence[tuple[str, str]]) -> Texts:
    """The columns, each with the key that names it, side by side. A gap is empty text."""
    texts = np.column_stack([table.decimals(name, key) for name, key in columns]).astype(str)
    for (row, column), text in np.ndenumerate(texts):
        if text and Decimal(text) and abs(Decimal(text).adjusted()) > LARGEST_EXPONENT:
            raise InputError(
                f"{table.path}, row {table.rows[row]}: {columns[column][0]} is {text}, beyond "
                f"1e-{LARGEST_EXPONENT} to 1e{LARGEST_EXPONENT}. Use another unit."
            )
    # Arb reads fewer spellings than a table may hold, such as ".5" and "+3".
    return np.array([[text and str(Decimal(text)) for text in row] for row in texts.tolist()])


def _read(data: Data, has_values: bool, inputs: Inputs) -> Centers:
    frame = frame_of(data.crs, inputs)
    if frame.sphere or (data.crs and len(data.columns) != 2):
        raise inputs.error(
            "a spline's distances are straight lines, so data.crs must be projected and have two "
            "coordinates. Project the data, or remove it."
        )
    table = inputs.table(data, "data", [*data.columns, *filter(None, [data.value])])
    keys = list(zip(data.columns, ["data.x", "data.y"], strict=False))
    keys = [(column, "data.coordinates") for column in data.coordinates or ()] or keys
    name = (data.value or only_other_column(table, data.columns, inputs)) if has_values else "sinc"
    texts = read_decimals(table, keys + [(name, "data.value")] * has_values)
    complete, warnings = (texts != "").all(axis=1), []
    if gaps := table.rows[~complete].tolist():
        warnings.append(
            f"{table.path}: dropped {len(gaps):,} with missing values: {rows_text(gaps)}."
        )
    if (data.count or 1) > complete.sum():
        raise InputError(
            f"{table.path} has {complete.sum():,} complete rows. "
            + ("Lower data.count." if data.count else "Check the file.")
        )
    texts, rows = texts[complete][: data.count], table.rows[complete][: data.count]
    places, values = texts[:, : len(keys)], texts[:, -1] if has_values else None
    if values is not None:
        warnings += gap_codes(table.path, values.astype(np.float64), rows)
    source = str(table.path)
    return Centers(
        places, values, rows, data.columns, name, source, frame, data.unit, tuple(warnings)
    )


def _seeded(sites: RandomSites, inputs: Inputs) -> Centers:
    """A larger count keeps the earlier sites."""
    if sites.count > MOST_SITES:
        raise inputs.error(f"random_sites.count is past the limit of {MOST_SITES:,}. Lower it.")
    shares = np.random.default_rng(sites.seed).random((sites.count, sites.dimensions))
    side = Decimal(sites.side)
    places = [[str(EXACT.multiply(side, Decimal(f"{s:.9f}"))) for s in row] for row in shares]
    rows, columns = np.arange(1, sites.count + 1), axis_names(sites.dimensions)
    return Centers(np.array(places), None, rows, columns, "sinc", f"seed {sites.seed}")


def in_solving_order(centers: Centers, power: int, inputs: Inputs) -> Integers:
    """If the sites determine a spline."""
    (count, dimensions), degree = centers.places.shape, order_of(power) - 1
    if count > MOST_SITES:
        raise inputs.error(f"{count:,} sites are past the limit of {MOST_SITES:,}. Set data.count.")
    if twice := repeated(centers.places):
        named = "; ".join(rows_text(centers.rows[own].tolist()) for own in twice[:5])
        raise InputError(
            f"{centers.source}: sites at one place ({named}{'; ...' * (len(twice) > 5)}). A spline "
            "passes through one value at each place, so keep one of each."
        )
    if count <= (terms := math.comb(degree + dimensions, degree)):
        raise inputs.error(
            f"{count:,} sites are too few for a polynomial part of {terms:,} terms. Add sites"
            + (", or lower spline.lambda." if power > 2 else ".")
        )
    if (order := solving_order(centers.places, power)) is None:
        figure = {2: "line", 3: "plane"}.get(dimensions, "hyperplane")
        figure = figure if degree == 1 else f"curve or surface of degree {degree}"
        raise InputError(
            f"{centers.source}, {rows_text(centers.rows.tolist())}: the sites all lie on one "
            f"{figure}, so they do not determine the polynomial part. Add a site off it, or use "
            "fewer data.coordinates" + (", or lower spline.lambda." if power > 2 else ".")
        )
    return order


def read_earlier(written: str, inputs: Inputs) -> tuple[Centers, Plain]:
    """The sites and the interpolant in the store of a finished job."""
    import zarr

    root = inputs.find(written, "interpolant.path")
    require_store(root)
    attributes = root_attributes(root)
    if attributes.get("kind") != "rbf" or attributes.get("status") != COMPLETE:
        raise InputError(f"{root} is not the store of a finished rbf job. Run that job first.")
    if "sweep" in attributes["settings"]:
        raise InputError(f"{root} holds a sweep. Run the case that you want as a job of its own.")
    inputs.locate(str(Path(written, "interpolant")), "interpolant.path")

    def read(name: str) -> np.ndarray:
        try:
            return np.array(np.asarray(zarr.open_array(root / name, mode="r")[...]).tolist())
        except (ValueError, OSError):
            raise InputError(f"{root / name} is damaged. Run its job again to mend it.") from None

    solved = json.loads(read("interpolant/settings").item())
    about, sites = solved.pop("about"), read("interpolant/sites")
    own = np.append(read("interpolant/coefficients"), read("interpolant/polynomial"))
    columns = np.column_stack([own, read("interpolant/noise")])
    solved |= {"sites": sites, "coefficients": columns.astype("S")}
    values, rows = read("samples/value").astype(str), read("samples/row")
    labels = about["columns"], about["name"], str(root)
    return Centers(
        sites, values, rows, *labels, frame_of(about["crs"], inputs), about["unit"]
    ), solved
