"""The job file of an RBF job. Its exact numbers are kept as decimal text."""

from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from sthpc.jobfile.schema import Count, KeysError, Positive, Section, Text, is_number, number_or
from sthpc.jobfile.sections import Crs, Output, TableFile
from sthpc.methods.rbf.problem import MOST_DIGITS

LARGEST_EXPONENT = 100
_NOT_FOR_SPLINES = {
    "crs": "A spline takes its sites as exact decimals, so project them first.",
    "boundary": "For a spline, list the places inside it under [points].",
}


def exact(*words: str, positive: bool = False) -> Any:
    """Accepts one of the `words`, or a number, which it keeps as decimal text."""

    def check(value: Any) -> str:
        if value in words:
            return value
        try:
            usable = is_number(value) or isinstance(value, str)
            number = Decimal(getattr(value, "text", str(value)) if usable else "NaN")
        except InvalidOperation:
            number = Decimal("NaN")
        if not number.is_finite() or (positive and number <= 0):
            wanted = "a number above 0" if positive else "a number"
            choices = "".join(f', or "{word}"' for word in words)
            raise ValueError(f"should be {wanted}{choices}, not {value!r}")
        if number and abs(number.adjusted()) > LARGEST_EXPONENT:
            raise ValueError(f"should lie from 1e-{LARGEST_EXPONENT} to 1e{LARGEST_EXPONENT}")
        whole, _, fraction = f"{number:f}".partition(".")  # one spelling, for one job
        return f"{whole}.{fraction.rstrip('0')}".rstrip(".")

    return PlainValidator(check)


Exact = Annotated[str, exact()]
ExactPositive = Annotated[str, exact(positive=True)]
Shape = Annotated[str | Literal["mn", "loocv"], exact("mn", "loocv", positive=True)]


class Data(TableFile):
    value: Text | None = None
    x: Text = "x"
    y: Text = "y"
    coordinates: Annotated[list[Text], Field(min_length=1)] | None = None
    count: Count | None = None
    crs: Crs | None = None
    unit: Text | None = None

    @model_validator(mode="after")
    def _names_coordinates_once(self) -> Self:
        if self.coordinates and (self.x, self.y) != ("x", "y"):
            raise ValueError("coordinates replaces x and y; remove those")
        if len(set(self.columns)) < len(self.columns):
            raise ValueError("a coordinate column is named twice; remove one")
        return self

    @property
    def columns(self) -> list[str]:
        return self.coordinates or [self.x, self.y]


class RandomSites(Section):
    count: Count
    seed: Annotated[int, Field(ge=0)] = 0
    dimensions: Annotated[int, Field(ge=1, le=100)] = 2
    side: ExactPositive = "10"


class Sinc(Section):
    bandwidth: ExactPositive = "0.1"


class Earlier(Section):
    path: Text


class Spline(Section):
    power: Annotated[int, Field(ge=1, le=30)] | None = Field(default=None, alias="lambda")
    shape: Shape | None = None
    digits: Annotated[int | Literal["auto"], number_or("auto", 0, MOST_DIGITS, True)] = "auto"
    accuracy: Annotated[int, Field(ge=1, le=MOST_DIGITS // 2)] = 16
    bandwidth: Positive | None = None
    delta: Positive | None = None
    diameter: Positive | None = None
    rho: Positive | None = None
    candidates: Annotated[list[ExactPositive], Field(min_length=1, max_length=100)] | None = None
    tile: Annotated[int, Field(ge=8, le=1000)] | None = None


class Axis(Section):
    start: Exact
    stop: Exact
    step: Exact

    @model_validator(mode="after")
    def _leads_to_stop(self) -> Self:
        start, stop, step = map(Decimal, (self.start, self.stop, self.step))
        if not step or (stop != start and (stop > start) != (step > 0)):
            raise ValueError(f"a step of {step} never leads from {start} to {stop}")
        return self


class Grid(Section):
    x: Axis | None = None
    y: Axis | None = None
    z: Axis | None = None
    axes: list[Axis] | None = None
    step: ExactPositive | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_plain(cls, given: Any) -> Any:
        for key, way_out in _NOT_FOR_SPLINES.items():
            if isinstance(given, dict) and key in given:
                raise KeysError(f'{{section}}.{key} is for kind = "krige" or "btg". {way_out}')
        return given

    @model_validator(mode="after")
    def _gives_axes_once(self) -> Self:
        if self.axes and (self.x or self.y or self.z):
            raise ValueError("axes replaces x, y and z; remove those")
        return self


class TextOutput(Output):
    text: bool | None = None


class Settings(Section):
    kind: str
    data: Data | None = None
    random_sites: RandomSites | None = None
    interpolant: Earlier | None = None
    sinc: Sinc | None = None
    spline: Spline = Spline()
    grid: Grid | None = None
    points: TableFile | None = None
    output: TextOutput = TextOutput()

    @property
    def sinc_bandwidth(self) -> str | None:
        return self.sinc.bandwidth if self.sinc else None

    @model_validator(mode="before")
    @classmethod
    def _has_no_rasters(cls, given: Any) -> Any:
        if isinstance(given, dict) and "rasters" in given:
            raise ValueError(
                'a spline takes no covariates; [rasters] is for kind = "krige" or "btg"'
            )
        return given

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        sources = self.data, self.random_sites, self.interpolant
        if sum(source is not None for source in sources) != 1:
            raise ValueError("a job has one of [data], [random_sites] and [interpolant]")
        if self.random_sites and not self.sinc:
            raise ValueError("[random_sites] have no values; add [sinc], the test function")
        if self.data and self.data.value and self.sinc:
            raise ValueError("[sinc] replaces data.value; remove one")
        if self.interpolant and self.spline != Spline():
            raise ValueError("an [interpolant] is solved already; remove [spline]")
        if self.grid and self.points:
            raise ValueError("a job has either [grid] or [points]; remove one")
        spline = self.spline
        has_bandwidth = spline.bandwidth or self.sinc
        if spline.shape == "mn" and not has_bandwidth:
            raise ValueError('spline.shape = "mn" needs spline.bandwidth; without one, use "loocv"')
        if (spline.delta or spline.diameter or spline.rho) and not has_bandwidth:
            raise ValueError("spline.delta, diameter and rho go with spline.bandwidth")
        if spline.candidates and spline.shape not in (None, "loocv"):
            raise ValueError('spline.candidates are for spline.shape = "loocv"; remove one')
        return self
