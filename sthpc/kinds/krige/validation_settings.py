"""The [validate] of a kriging job."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sthpc.jobfile import sections


class Validate(sections.Validate):
    folds: Annotated[int, Field(ge=0, le=100)] = 5
    period: Literal["time", "month", "year"] | None = None

    @model_validator(mode="after")
    def _leaves_samples_to_fit(self) -> Self:
        if self.folds == 1:
            raise ValueError(
                "folds is 2 or more, or 0 to keep the covariance fitted to all samples"
            )
        return self
