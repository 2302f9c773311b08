"""The job file of a BTG job."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from sthpc.jobfile import sections
from sthpc.jobfile.rasters import Rasters
from sthpc.jobfile.schema import Positive, Section, is_number
from sthpc.kinds.inputs.model_names import ModelName
from sthpc.methods.btg.posterior import MOST_EFFORT
from sthpc.methods.btg.prior import Prior, widest_spans


def _span(value: Any) -> list[float]:
    ends = value if isinstance(value, list) else [value, value]
    if not (len(ends) == 2 and all(map(is_number, ends)) and ends[0] <= ends[1]):
        raise ValueError("should be a number, or [low, high]")
    return [float(end) for end in ends]


def _number_or_class(value: Any) -> float | str:
    if not (is_number(value) or (isinstance(value, str) and value)):
        raise ValueError("should be a number, or the name of a class")
    return value if isinstance(value, str) else float(value)


Place = list[Annotated[Any, PlainValidator(_number_or_class)]]
Span = Annotated[list[float], PlainValidator(_span)]
Probability = Annotated[float, Field(gt=0, lt=1)]


class PriorSettings(Section):
    power: Span = Field(default=[-3.0, 3.0], alias="lambda")
    correlation: ModelName = "exponential"
    theta1: Span | None = None
    theta2: Span | None = None
    nugget: Span = Field(default=[0.0, 0.0])
    distance_unit: Positive | None = None

    @model_validator(mode="after")
    def _lies_within_the_family(self) -> Self:
        if max(map(abs, self.power)) > 10:
            raise ValueError("lambda must lie from -10 to 10")
        if self.theta2 and len(widest_spans(self.correlation)) < 2:
            raise ValueError(f"the {self.correlation} correlation has no theta2; remove it")
        self.as_prior(1)
        return self

    def as_prior(self, distance_unit: float) -> Prior:
        pairs = zip((self.theta1, self.theta2), widest_spans(self.correlation), strict=False)
        theta = tuple((given[0], given[1]) if given else whole for given, whole in pairs)
        power = self.power[0], self.power[1]
        nugget = self.nugget[0], self.nugget[1]
        return Prior(power, self.correlation, theta, nugget, distance_unit)


class Transform(Section):
    shift: float = 0.0


class Integration(Section):
    draws: Annotated[int, Field(ge=1, le=100_000)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    effort: Annotated[int, Field(ge=1, le=MOST_EFFORT)] = 1

    @model_validator(mode="after")
    def _seed_has_a_use(self) -> Self:
        if self.seed and not self.draws:
            raise ValueError("seed goes with draws; the default integration is not random")
        if self.effort > 1 and self.draws:
            raise ValueError("effort is for the default integration; remove it, or raise draws")
        return self


class Validate(sections.Validate):
    leave_out: Literal["point", "none"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _leaves_out_points(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("leave_out") in ("distance", "block"):
            raise ValueError(
                f'leave_out = "{given["leave_out"]}" is for kind = "krige". BTG leaves out one '
                'sample at a time: use "point" or "none"'
            )
        return given


class Interval(sections.Interval):
    shape: Literal["equal-tailed", "symmetric"] = "equal-tailed"


class Predictive(Section):
    range: Span | None = None
    mesh: Annotated[int, Field(ge=2, le=1_000_000)] = 1000
    renormalize: bool = False
    quantiles: Annotated[list[Probability], Field(max_length=100)] = Field(default_factory=list)
    thresholds: Annotated[list[float], Field(max_length=100)] = Field(default_factory=list)
    at: Annotated[list[Place], Field(max_length=100)] = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.range and self.range[0] == self.range[1]:
            raise ValueError("range needs two different ends, such as [0.01, 200]")
        if any(len(set(values)) < len(values) for values in (self.quantiles, self.thresholds)):
            raise ValueError("a quantile or threshold is there twice; remove one")
        return self


class Settings(sections.MapJob):
    rasters: Rasters | None = None
    prior: PriorSettings = PriorSettings()
    transform: Transform = Transform()
    validation: Validate = Field(Validate(), alias="validate")
    trend: sections.Trend = sections.Trend()
    integration: Integration = Integration()
    interval: Interval = Interval()
    predictive: Predictive = Predictive()

    @property
    def covariates_of_places(self) -> list[str]:
        """Those that follow x and y in predictive.at."""
        return [name for name in self.trend.columns if name not in (self.rasters or ())]

    @model_validator(mode="after")
    def _sections_suit_btg(self) -> Self:
        if self.predictive.range and self.predictive.range[0] + self.transform.shift < 0:
            raise ValueError(
                f"predictive.range cannot start below {0 - self.transform.shift:g}, as z cannot"
            )
        columns = ["x", "y", *self.covariates_of_places]
        if any(len(place) != len(columns) for place in self.predictive.at):
            raise ValueError(f"each place in predictive.at is a list: [{', '.join(columns)}]")
        return self
