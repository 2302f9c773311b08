"""The sections that the kinds of job share."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from sthpc.jobfile.dataframes import DescribedFrame
from sthpc.jobfile.schema import Count, KeysError, Positive, Section, Text, is_number


def _missing_codes(value: Any) -> list[str | float]:
    codes = value if isinstance(value, list) else [value]
    if not all(isinstance(code, str) or is_number(code) for code in codes):
        raise ValueError('should list words or numbers, such as [-9999, "n.d."]')
    return codes


def check_moment(value: Any) -> str | float:
    if not (isinstance(value, str) or is_number(value)):
        raise ValueError('should be a number, or a date such as "2005-01-31"')
    return value


Moment = Annotated[Any, PlainValidator(check_moment)]


def _crs_text(value: Any) -> str:
    if type(value) not in (str, int):
        raise ValueError('should be text, such as "EPSG:4326"')
    return value if isinstance(value, str) else f"EPSG:{value}"


Crs = Annotated[str, PlainValidator(_crs_text)]


def check_one_origin(path: str | None, table: str | None) -> None:
    if path and table:
        raise KeysError("{section}.path and {section}.table both give the data. Remove one.")


class TableFile(Section):
    """A file at `path`, or a DataFrame as `table`. The other keys settle what its cells cannot."""

    path: Text | None = None
    table: DescribedFrame | None = None
    encoding: Text | None = None
    delimiter: Text | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[int, Field(ge=0)] | None = None
    sheet: Text | None = None
    layer: Text | None = None
    missing: Annotated[Any, PlainValidator(_missing_codes)] = None
    date_format: Text | None = None
    censored: Literal["half", "limit", "drop"] | None = None

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        check_one_origin(self.path, self.table)
        if not (self.path or self.table):
            raise KeysError(
                "{section}.path is missing. Add it, or in Python give a DataFrame as "
                "{section}.table."
            )
        for key in ("encoding", "delimiter", "header_row", "sheet", "layer"):
            if self.table and getattr(self, key) is not None:
                raise KeysError(
                    f"{{section}}.{key} is for files, and {{section}}.table is a DataFrame. "
                    f"Remove {key}."
                )
        return self


class SitesFile(TableFile):
    site: Text | None = None


class Data(TableFile):
    value: Text | None = None
    x: Text = "x"
    y: Text = "y"
    site: Text | None = None
    crs: Crs | None = None
    unit: Text | None = None
    duplicates: Literal["average", "error"] = "average"


class Axis(Section):
    start: float
    stop: float
    step: float

    @model_validator(mode="after")
    def _leads_to_stop(self) -> Self:
        if self.step == 0 or (self.stop - self.start) * self.step < 0:
            problem = f"a step of {self.step:g} never leads from {self.start:g} to {self.stop:g}"
            if self.step > 0 and -180 <= self.stop < 0 < self.start <= 180:
                problem += f"; to cross the date line, stop at {self.stop + 360:g}"
            raise ValueError(problem)
        return self


class Grid(Section):
    x: Axis | None = None
    y: Axis | None = None
    step: Positive | None = None
    raster: Text | None = None
    mask: Text | None = None
    crs: Crs | None = None
    boundary: Text | None = None
    layer: Text | None = None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.step and self.x and self.y:
            raise ValueError("x and y have steps of their own; remove step")
        if self.mask and not self.raster:
            raise ValueError("mask names a variable of a raster; give that file as raster")
        if self.layer and self.boundary in (None, "hull"):
            raise ValueError(
                "layer names a layer of the boundary's file; give that file as boundary"
            )
        return self


class Trend(Section):
    degree: Annotated[int, Field(ge=0, le=4)] = 0
    covariates: list[Text] = Field(default_factory=list)
    categorical: list[Text] | None = None

    @property
    def columns(self) -> list[str]:
        """Every covariate. One of classes need not be listed twice."""
        return self._with_categorical(self.covariates)

    def _with_categorical(self, named: list[str]) -> list[str]:
        return named + [name for name in dict.fromkeys(self.categorical or ()) if name not in named]


class Interval(Section):
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95


class Validate(Section):
    leave_out: Literal["point", "site", "distance", "block", "none"] | None = None


class Output(Section):
    dtype: Literal["float64", "float32"] = "float64"
    tile: Count | None = None


class MapJob(Section):
    """A job that predicts from samples, on a grid or at points."""

    kind: str
    data: Data
    grid: Grid | None = None
    points: TableFile | None = None
    validation: Validate = Field(Validate(), alias="validate")
    output: Output = Output()

    @property
    def has_time(self) -> bool:
        return bool(getattr(self.data, "time", None))

    @property
    def leave_out(self) -> str:
        return self.validation.leave_out or ("site" if self.has_time else "point")

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if self.grid and self.points and set(self.grid.model_dump(exclude_none=True)) != {"crs"}:
            raise ValueError("a job has either [grid] or [points]; remove one")
        if self.validation.leave_out == "site" and not (self.data.site or self.has_time):
            raise ValueError('validate.leave_out = "site" needs data.site, the column of sites')
        return self
