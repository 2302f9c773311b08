"""The columns of a table that are its coordinates, and whether they mean what the job takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sthpc._text import rows_text
from sthpc.engine.results import Summary
from sthpc.errors import InputError
from sthpc.io.tables.table import Table
from sthpc.kinds.inputs.axis_names import Pair, coordinate_pairs
from sthpc.kinds.inputs.crs import Frame, frame_of
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.inputs.gap_codes import TableRows, find_suspects
from sthpc.kinds.inputs.geometry import check_is_points, crs_of_points
from sthpc.methods.arrays import Booleans, Floats
from sthpc.methods.domain import Domain

DEFAULT_PAIR = Pair("x", "y")
_DEGREES = "EPSG:4326"
_MOST_MISTYPED = 0.05  # of degrees, that may be out of range
_PAIRS_NAMED = 4
_FEWEST_FOR_STRAYS = 20
_FEWEST_TO_OVERLAP = 10


@dataclass(frozen=True)
class Coordinates:
    """The `columns`, as the job's `section` names them or as they were found.

    The `crs` is assumed where degrees were found, and the job names none.
    """

    columns: Pair
    crs: str | None
    frame: Frame
    section: str
    are_found: bool = False
    is_crs_assumed: bool = False
    are_angles: bool = False  # written as degrees, whatever their names
    are_geometry: bool = False  # of a vector file, which may have told the CRS too

    @classmethod
    def asked(cls, x: str, y: str, crs: str | None, section: str, inputs: Inputs) -> "Coordinates":
        return cls(Pair(x, y), crs, frame_of(crs, inputs, f"{section}.crs"), section)

    @property
    def keys(self) -> list[tuple[str, str]]:
        return [(self.columns.x, f"{self.section}.x"), (self.columns.y, f"{self.section}.y")]

    @property
    def settings(self) -> dict[str, str | None]:
        return self.columns._asdict() | {"crs": self.crs}

    @property
    def known(self) -> Summary:
        """What was not in the job."""
        if self.are_geometry:
            from sthpc.io.vectors.geometry import crs_name

            line = "the geometry, " + (f"in {crs_name(self.crs)}" if self.crs else "as planar")
            return Summary(chosen={self.section: self.settings}, lines={"Coordinates": line})
        if not self.are_found:
            return Summary()
        line = f"{self.columns}, found by their names"
        if self.is_crs_assumed:
            line += f", and taken as degrees ({self.crs})"
        elif not self.crs:
            line += ", and taken as planar"
        return Summary(chosen={self.section: self.settings}, lines={"Coordinates": line})

    def check_range(self, places: Floats, where: TableRows) -> None:
        """On the sphere, each place must be a longitude and a latitude."""
        beyond = self.frame.out_of_range(*places.T)
        if not beyond.any():
            return
        for name, column in zip(self.columns, places.T, strict=True):
            suspects = replace(find_suspects(column, is_axis=True), absurd=())
            if codes := where.about(suspects, [name], np.where(beyond, column, np.nan)[:, None]):
                raise InputError(codes[0])
        advice = "If the coordinates are projected, name their CRS; x is the longitude."
        if _are_degrees(places[beyond, ::-1]).all() and (np.abs(places[beyond, 1]) <= 180).any():
            advice = (
                f"The two look swapped: {self.columns.x} is taken as the longitude, and "
                f"{self.columns.y} as the latitude."
            )
        basis = f"as {self.section}.crs says"
        if self.are_geometry:
            basis = "as its CRS says"
            advice = "Check the point, and that the file was assigned the right CRS."
        elif self.is_crs_assumed:
            basis = f"as the names {self.columns} suggest"
            advice += f" To take them as planar, set {self.section}.x and {self.section}.y."
        x, y = places[np.argmax(beyond)]
        raise InputError(
            f"{where.path}, {rows_text(where.rows[beyond].tolist())}: ({x:g}, {y:g}) is not a "
            f"longitude from -360 to 360 and a latitude from -90 to 90, {basis}. {advice}"
        )

    def doubts(self, places: Floats, remedy: str | None = None) -> list[str]:
        """Warnings about the columns as a whole. `remedy` is for degrees taken as planar."""
        x, y = self.columns
        places = _without_suspects(places)
        if self.columns.is_swapped:
            return [
                f'{self.section}.x = "{x}" and {self.section}.y = "{y}" look swapped: x runs east, '
                "and y north. Exchange them, unless the columns are misnamed."
            ]
        if self.frame.sphere or not (self.columns.is_geographic or self.are_angles):
            return []
        if (np.abs(places[:, 1]) <= 90).all():
            remedy = remedy or f'set {self.section}.crs = "{_DEGREES}" for distances on the sphere'
            return [f"{x} and {y} are taken as planar coordinates. If they are degrees, {remedy}."]
        if _are_degrees(places[:, ::-1]).all():
            return [
                f"{x} and {y} look swapped: {y} is past 90, which only a longitude can be. They "
                f"are taken as planar coordinates. If they are degrees, exchange {self.section}.x "
                f"and {self.section}.y."
            ]
        return []

    def about_rows(self, places: Floats, where: TableRows) -> list[str]:
        """Warnings that name gap codes, and places far from all others."""
        warnings = []
        is_usable = ~np.isnan(places).any(axis=1)
        for name, column in zip(self.columns, places.T, strict=True):
            suspects = find_suspects(column, is_axis=True)
            warnings += where.about(suspects, [name], column[:, None])
            is_usable &= ~np.isin(column, suspects.values)
        if is_usable.sum() >= _FEWEST_FOR_STRAYS:
            positions = Domain(self.frame.sphere).positions(places[is_usable])
            distances = np.linalg.norm(positions - np.median(positions, axis=1)[:, None], axis=0)
            if (stray := distances > 20 * np.quantile(distances, 0.9)).any():
                rows = rows_text(where.rows[is_usable][stray].tolist())
                warnings.append(f"{where.path}, {rows}: far from all others. Check {self.columns}.")
        return warnings


def find_coordinates(
    table: Table,
    asked: Coordinates,
    inputs: Inputs,
    taken: Sequence[str | None] = (),
    allows_sphere: bool = True,
) -> Coordinates:
    """Those `asked` for, unless they are the default and the table lacks them.

    The `taken` columns have another use. A table without the coordinates is refused.
    """
    if table.geometry and _are_of_geometry(table, asked, inputs):
        return _of_geometry(table, asked, inputs, allows_sphere)
    if asked.columns == DEFAULT_PAIR and not all(map(table.has, asked.columns)):
        pairs = coordinate_pairs(name for name in table.columns if name not in taken)
        if asked.crs:
            pairs = [pair for pair in pairs if pair.is_geographic == asked.frame.sphere] or pairs
        advice = f"Set {asked.section}.x and {asked.section}.y to one pair."
        if pair := _only_pair(pairs, table, advice):
            asked = replace(asked, columns=pair, are_found=True)
    require_columns(table, asked.keys)
    asked = replace(asked, are_angles=all(table.holds_angles(*key) for key in asked.keys))
    may_be_degrees = asked.are_found and asked.columns.is_geographic and not asked.crs
    if may_be_degrees and allows_sphere and _look_like_degrees(_places(table, asked.keys)):
        return replace(asked, crs=_DEGREES, frame=frame_of(_DEGREES, inputs), is_crs_assumed=True)
    return asked


def _are_of_geometry(table: Table, asked: Coordinates, inputs: Inputs) -> bool:
    """Whether the job leaves the coordinates to the geometry, or names columns that repeat it."""
    assert table.geometry
    if _are_plain_degrees(table, asked, inputs):
        inputs.remark(
            f"{table.path} is in degrees, but its columns {asked.columns} are taken as planar. "
            f'For distances on the sphere, set {asked.section}.crs = "{_DEGREES}".'
        )
        return False
    if asked.columns != DEFAULT_PAIR:
        return table.geometry.is_at(_places(table, asked.keys))
    if not table.has_points and table.geometry.first_misfit is None:
        inputs.remark(
            f"{table.path}: the columns x and y are used, and they differ from the geometry. To "
            "use the geometry and its CRS, remove them."
        )
    return table.has_points


def _are_plain_degrees(table: Table, asked: Coordinates, inputs: Inputs) -> bool:
    """Of a Parquet file. Jobs rely on the plane for those: on the sphere, ranges would be in km."""
    geometry = table.geometry
    if asked.crs or not (geometry and geometry.crs):
        return False
    if not all(name in geometry.plain_columns for name in asked.columns):
        return False
    return frame_of(geometry.crs, inputs).sphere and geometry.is_at(_places(table, asked.keys))


def _of_geometry(
    table: Table, asked: Coordinates, inputs: Inputs, allows_sphere: bool
) -> Coordinates:
    check_is_points(table)
    key = f"{asked.section}.crs"
    crs = crs_of_points(table, asked.crs, key)
    frame = frame_of(crs, inputs, f"the CRS of {table.path}")
    if frame.sphere and not allows_sphere:
        raise InputError(
            f"{table.path} is in degrees, and a spline's distances are straight lines. Save it in "
            "a projected CRS."
        )
    if not crs:
        inputs.remark(f"{table.path} has no CRS, so it is taken as planar. Name it as {key}.")
    return replace(asked, crs=crs, frame=frame, are_geometry=True)


def require_columns(table: Table, keys: Sequence[tuple[str, str]]) -> None:
    """Call it before a value is looked for, or missing coordinates would pass for values."""
    for name, key in keys:
        if not table.has(name):
            table.numbers(name, key)  # its error lists the columns


def target_columns(table: Table, columns: Pair, samples: Floats) -> Pair:
    """Those of a geometry; else the samples' own `columns`, or the pair that the targets have."""
    if table.has_points:
        return DEFAULT_PAIR
    if all(map(table.has, columns)):
        return columns
    pairs = coordinate_pairs(table.columns)
    pairs = [pair for pair in pairs if pair.is_geographic == columns.is_geographic] or pairs
    pair = _only_pair(pairs, table, f"Name one pair as in the samples, {columns}.")
    if not pair:
        return columns
    places = _places(table, [(pair.x, "data.x"), (pair.y, "data.y")])
    in_degrees = _look_like_degrees(places)
    if (pair.is_geographic or columns.is_geographic) and in_degrees != _look_like_degrees(samples):
        raise InputError(
            f"{table.path} has {pair}, and the samples have {columns}. Only one of those pairs can "
            "be in degrees. Bring the targets to the samples' coordinate system."
        )
    return pair


def about_swapped_targets(samples: Floats, x: Floats, y: Floats, is_grid: bool) -> tuple[str, ...]:
    """A warning, if targets with these coordinates or axes fit the samples only the other way."""
    samples = _without_suspects(samples)
    if not is_grid:
        x, y = _without_suspects(np.column_stack([x, y])).T
    if not (len(x) and len(samples)):
        return ()

    def overlap(x: Floats, y: Floats) -> float:
        """The share of the targets in the samples' box, or the reverse if that is more."""
        in_x = _within(x, samples[:, 0])
        in_y = _within(y, samples[:, 1])
        of_targets = in_x.mean() * in_y.mean() if is_grid else (in_x & in_y).mean()
        return max(of_targets, (_within(samples[:, 0], x) & _within(samples[:, 1], y)).mean())

    most = 0.5 if min(len(x), len(y), len(samples)) >= _FEWEST_TO_OVERLAP else 0
    if overlap(x, y) > most or overlap(y, x) < 0.9:
        return ()
    return (
        f"The targets' x and y look swapped. Their x runs from {x.min():g} to {x.max():g}, and "
        f"that of the samples from {samples[:, 0].min():g} to {samples[:, 0].max():g}; the other "
        "way round, they lie among the samples. Exchange the two in one or the other.",
    )


def _within(numbers: Floats, others: Floats) -> Booleans:
    margin = 0.1 * np.ptp(others)
    return (numbers >= others.min() - margin) & (numbers <= others.max() + margin)


def _only_pair(pairs: Sequence[Pair], table: Table, advice: str) -> Pair | None:
    if len(pairs) > 1:
        listed = "; ".join(map(str, pairs[:_PAIRS_NAMED]))
        raise InputError(f"{table.path} has several pairs of coordinates: {listed}. {advice}")
    return pairs[0] if pairs else None


def _places(table: Table, keys: Sequence[tuple[str, str]]) -> Floats:
    return np.column_stack([table.numbers(name, key) for name, key in keys])


def _without_suspects(places: Floats) -> Floats:
    is_left_out = np.isnan(places).any(axis=1)
    for column in places.T:
        is_left_out |= np.isin(column, find_suspects(column, is_axis=True).values)
    return places[~is_left_out]


def _are_degrees(places: Floats) -> Booleans:
    return ~Frame(sphere=True).out_of_range(*places.T)


def _look_like_degrees(places: Floats) -> bool:
    """Swapped and mistyped ones do too, so that they are refused and not mapped on a plane."""
    places = _without_suspects(places)
    beyond = np.count_nonzero(~_are_degrees(places))
    are_few = beyond < len(places) / 2 and beyond <= max(_MOST_MISTYPED * len(places), 1)
    return bool(are_few or _are_degrees(places[:, ::-1]).all())
