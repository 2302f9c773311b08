"""The job file of a STARIMA job."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from sthpc.jobfile.dataframes import DescribedFrame
from sthpc.jobfile.schema import Count, NotNegative, Positive, Section, Text, is_number
from sthpc.jobfile.sections import Crs, Interval, Moment, SitesFile, TableFile, check_one_origin
from sthpc.kinds.inputs.clock import TimeUnit
from sthpc.methods.starima.intervention import INTERVENTION, Shift
from sthpc.methods.starima.operators import Term
from sthpc.methods.starima.parameters import NoiseTerms, TransferParameters, terms_up_to
from sthpc.methods.starima.problem import Differencing, FitOptions
from sthpc.methods.starima.specification import Gains

Whole = Annotated[int, Field(ge=0)]
Pairs = list[Annotated[list[Whole], Field(min_length=2, max_length=2)]]


def _is_name(value: Any) -> bool:
    return type(value) in (str, int)


def _line(value: Any) -> Any:
    is_count = type(value) is int and value >= 1
    if not (is_count or (isinstance(value, list) and value and all(map(_is_name, value)))):
        raise ValueError("should list the sites' names in order, or be their number")
    return value


def _grid(value: Any) -> Any:
    rows: list[Any] = value if isinstance(value, list) and value else [None]
    is_shape = len(rows) == 2 and all(type(side) is int and side >= 1 for side in rows)
    is_named = all(isinstance(row, list) and row and all(map(_is_name, row)) for row in rows)
    if not (is_shape or (is_named and len(set(map(len, rows))) == 1)):
        raise ValueError("should list equally long rows of the sites' names, or be [rows, columns]")
    return value


def _target(value: Any) -> Any:
    if not all(map(is_number, value.values() if isinstance(value, dict) else [value])):
        raise ValueError("should be a number, or a table of a number for each site")
    return value


class Data(TableFile):
    time: Text
    value: Text | None = None
    site: Text | None = None
    time_unit: TimeUnit | None = None
    unit: Text | None = None
    gaps: Literal["error", "interpolate", "estimate"] = "error"


class Sites(SitesFile):
    x: Text = "x"
    y: Text = "y"
    crs: Crs | None = None


class Edges(TableFile):
    source: Text = Field(default="from", alias="from")
    to: Text = "to"
    weight: Text | None = None
    directed: bool = False


class Polygons(SitesFile):
    touch: Literal["point", "edge"] = "point"

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_path(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str) else given


class WeightSettings(Section):
    paths: Annotated[list[Text], Field(min_length=1)] | None = None
    tables: Annotated[list[DescribedFrame], Field(min_length=1)] | None = None
    edges: Edges | None = None
    gal: Text | None = None
    polygons: Polygons | None = None
    nearest: Annotated[list[Count], Field(min_length=1)] | None = None
    bands: Annotated[list[Positive], Field(min_length=1)] | None = None
    lattice: bool = False
    line: Annotated[Any, PlainValidator(_line)] = None
    grid: Annotated[Any, PlainValidator(_grid)] = None
    order: Annotated[int, Field(ge=1, le=20)] | None = None
    standardize: bool = True
    isolated: Literal["error", "allow"] = "error"

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        sources = ["paths", "tables", "edges", "gal", "polygons"]
        sources += ["nearest", "bands", "lattice", "line", "grid"]
        if sum(bool(getattr(self, name)) for name in sources) != 1:
            raise ValueError(f"give one of {', '.join(sources)}")
        if self.order and (listed := self.paths or self.tables or self.nearest or self.bands):
            raise ValueError(f"the list has an entry for each order, {len(listed)}; remove order")
        if any(a >= b for a, b in pairwise(self.nearest or self.bands or ())):
            raise ValueError("each order reaches further than the last, so the list must rise")
        if not (self.standardize or self.paths or self.tables or self.edges):
            raise ValueError("standardize = false is for the weights of paths or edges")
        return self


def _terms(pairs: Pairs | None) -> list[Term]:
    return [(lag, order) for lag, order in pairs or ()]


def _check_terms(name: str, pairs: Pairs | None, first_lag: int) -> None:
    if any(lag < first_lag for lag, _ in pairs or ()):
        raise ValueError(f"{name} lists [time lag, spatial order], with time lags from {first_lag}")
    if len(set(map(tuple, pairs or ()))) < len(pairs or ()):
        raise ValueError(f"{name} has a term twice; remove one")


class Orders(Section):
    ar: list[Whole] | None = None
    ma: list[Whole] | None = None
    ar_terms: Pairs | None = None
    ma_terms: Pairs | None = None

    @model_validator(mode="after")
    def _gives_terms_once(self) -> Self:
        for name in ("ar", "ma"):
            pairs = getattr(self, f"{name}_terms")
            _check_terms(f"{name}_terms", pairs, 1)
            if pairs is not None and getattr(self, name) is not None:
                raise ValueError(f"{name}_terms replaces {name}; remove one")
        return self

    @property
    def terms(self) -> NoiseTerms | None:
        """None if they are to be chosen."""
        if all(given is None for given in (self.ar, self.ma, self.ar_terms, self.ma_terms)):
            return None
        return NoiseTerms(
            phi=_terms(self.ar_terms) or terms_up_to(self.ar or []),
            theta=_terms(self.ma_terms) or terms_up_to(self.ma or []),
        )


class Model(Orders):
    seasonal_ar: list[Whole] | None = None
    seasonal_ma: list[Whole] | None = None
    mean: Literal["site", "seasonal", "none"] | None = None
    harmonics: Whole | None = None
    difference: Annotated[int, Field(ge=0, le=3)] = 0
    seasonal_difference: Annotated[int, Field(ge=0, le=2)] = 0
    period: Annotated[int, Field(ge=2)] | None = None
    errors: Literal["auto", "independent", "correlated"] = "auto"

    @model_validator(mode="after")
    def _has_a_period(self) -> Self:
        has_waves = self.mean == "seasonal" or self.harmonics
        seasonal = {
            "seasonal_difference": self.seasonal_difference,
            "seasonal_ar": self.seasonal_ar,
            "seasonal_ma": self.seasonal_ma,
            "a seasonal mean": has_waves,
        }
        for name, value in seasonal.items():
            if value and not self.period:
                raise ValueError(f"{name} needs period, the times in a season")
        if has_waves and self.seasonal_difference:
            raise ValueError("seasonal_difference takes out any seasonal mean; remove one of them")
        if self.mean == "seasonal" and self.harmonics == 0:
            raise ValueError('mean = "seasonal" needs harmonics from 1')
        return self

    @property
    def gives_factors(self) -> bool:
        return self.seasonal_ar is not None or self.seasonal_ma is not None

    @property
    def differencing(self) -> Differencing:
        return Differencing(self.difference, self.seasonal_difference, self.period or 1)

    @property
    def is_centered(self) -> bool:
        if self.mean:
            return self.mean != "none"
        return not (self.difference or self.seasonal_difference)


class Identify(Section):
    lags: Annotated[int, Field(ge=1, le=200)] | None = None
    max_ar: Annotated[int, Field(ge=0, le=24)] = 3
    max_ma: Annotated[int, Field(ge=0, le=6)] = 1


class Input(Orders):
    name: Annotated[str, Field(pattern=r"^[^/]+$")]
    path: Text | None = None
    table: DescribedFrame | None = None
    omega_terms: Annotated[Pairs, Field(min_length=1)] | None = None
    delta_terms: Pairs | None = None
    gains: Gains | None = None

    @model_validator(mode="after")
    def _has_a_transfer(self) -> Self:
        check_one_origin(self.path, self.table)
        _check_terms("omega_terms", self.omega_terms, 0)
        _check_terms("delta_terms", self.delta_terms, 1)
        if self.delta_terms and not self.omega_terms:
            raise ValueError("delta_terms needs omega_terms too")
        return self

    @property
    def transfer(self) -> TransferParameters | None:
        """The start of a common one. None if its terms are to be chosen."""
        if not self.omega_terms:
            return None
        return TransferParameters.at_zero(_terms(self.omega_terms), _terms(self.delta_terms))


class Intervention(Section):
    after: Moment
    until: Moment | None = None
    shift: Shift = "site"
    sites: Annotated[list[str | int], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _sites_share_a_shift(self) -> Self:
        if self.sites and self.shift == "site":
            raise ValueError('sites are those that share a "common" or "gradual" shift')
        return self


class Forecast(Section):
    steps: Annotated[int, Field(ge=1, le=10_000)] = 10


class Evaluate(Section):
    after: Moment | None = None
    refits: Annotated[int, Field(ge=1, le=10_000)] = 10


class Monitor(Section):
    after: Moment


class Control(Section):
    target: Annotated[Any, PlainValidator(_target)]
    input: Text | None = None
    penalty: NotNegative = 0


class Simulate(Section):
    steps: Count | None = None
    seed: Whole = 0
    phi: list[list[float]] | None = None
    theta: list[list[float]] | None = None
    sigma: Positive | None = None


class Settings(Section):
    kind: str
    data: Data | None = None
    sites: Sites | None = None
    weights: WeightSettings | None = None
    model: Model = Model()
    identify: Identify = Identify()
    inputs: list[Input] = Field(default_factory=list)
    intervention: Intervention | None = None
    forecast: Forecast = Forecast()
    interval: Interval = Interval()
    evaluate: Evaluate | None = None
    monitor: Monitor | None = None
    control: Control | None = None
    simulate: Simulate | None = None

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        weights = self.weights
        simulate = self.simulate
        names = [series.name for series in self.inputs]
        needs_sites = weights and (weights.nearest or weights.bands or weights.lattice)
        if bool(self.sites) != bool(needs_sites):
            raise ValueError("weights.nearest, bands and lattice go with [sites], the coordinates")
        if self.data and simulate and (simulate.phi or simulate.theta or simulate.sigma):
            raise ValueError(
                "with [data], the fitted model is simulated; remove phi, theta and sigma"
            )
        if not (self.data or (simulate and simulate.steps)):
            raise ValueError("data is missing. Only a job with simulate.steps needs none")
        needs_data = names or self.intervention or self.evaluate or self.monitor or self.model.terms
        has_seasons = self.model.gives_factors or self.model.harmonics
        if (needs_data or has_seasons) and not self.data:
            raise ValueError(
                "without [data] there is nothing to fit; keep to [weights] and [simulate]"
            )
        if INTERVENTION in names or len(set(names)) < len(names):
            raise ValueError(
                'each of the inputs needs a name of its own, other than "intervention"'
            )
        if self.control and (self.control.input or next(iter(names), None)) not in names:
            raise ValueError("[control] needs one of the [[inputs]] to set, by default the first")
        return self

    @property
    def fit_options(self) -> FitOptions:
        return FitOptions(
            self.model.differencing,
            centered=self.model.is_centered,
            correlated={"auto": None, "independent": False, "correlated": True}[self.model.errors],
            shift_by_site=self.intervention is not None and self.intervention.shift == "site",
        )
