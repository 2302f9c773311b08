"""The job file of a correlogram job."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sthpc.jobfile.schema import Section
from sthpc.jobfile.sections import Output
from sthpc.kinds.inputs.model_names import ModelNameOrBessel
from sthpc.methods.correlogram.model import Star

Structure = Literal["separable", "product-sum", "metric", "sum-metric"]
Lag = Annotated[int, Field(ge=0, le=100_000_000)]


class Model(Section):
    form: Literal["additive", "multiplicative"]
    rho_space: float
    rho_time: float
    order: Annotated[int, Field(ge=1)] = 1

    @model_validator(mode="after")
    def _is_stationary(self) -> Self:
        self.process()
        return self

    def process(self) -> Star:
        return Star(self.form, self.rho_space, self.rho_time, self.order)


class Lags(Section):
    time: Lag = 65
    space: Lag = 50


class Fit(Section):
    structures: Annotated[list[Structure], Field(min_length=1)] = Field(
        default=["separable", "product-sum", "metric", "sum-metric"]
    )
    models: Annotated[list[ModelNameOrBessel], Field(min_length=1)] = Field(
        default=["exponential", "stable", "bessel"]
    )
    nugget: Literal["intercept", "jump"] = "intercept"

    @model_validator(mode="after")
    def _names_each_once(self) -> Self:
        if any(len(set(names)) < len(names) for names in (self.structures, self.models)):
            raise ValueError("a structure or model is there twice; remove one")
        return self


class Settings(Section):
    kind: str
    model: Model
    lags: Lags = Lags()
    fit: Fit | None = None
    output: Output = Output()

    @model_validator(mode="after")
    def _has_lags_to_fit(self) -> Self:
        if self.fit and min(self.lags.time, self.lags.space) < 2:
            raise ValueError("a fit needs lags.time and lags.space of 2 or more; raise them")
        return self
