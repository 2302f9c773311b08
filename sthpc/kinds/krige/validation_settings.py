"""The [validate] of a kriging job."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sthpc.jobfile import sections
from sthpc.jobfile.schema import Positive

_USUAL_FOLDS = 5


class Validate(sections.Validate):
    size: Positive | None = None
    folds: Annotated[int, Field(ge=0, le=100)] = _USUAL_FOLDS
    period: Literal["time", "month", "year"] | None = None

    @property
    def has_gaps(self) -> bool:
        """Whether it withholds all samples in some region about the one that it leaves out."""
        return self.leave_out in ("distance", "block")

    @model_validator(mode="after")
    def _leaves_samples_to_fit(self) -> Self:
        if self.folds == 1:
            raise ValueError(
                "folds is 2 or more, or 0 to keep the covariance fitted to all samples"
            )
        return self

    @model_validator(mode="after")
    def _keys_have_a_use(self) -> Self:
        if self.size and self.leave_out != "block":
            raise ValueError('size is the side of a block, and goes with leave_out = "block"')
        if self.has_gaps and self.folds not in (0, _USUAL_FOLDS):
            raise ValueError(
                f'leave_out = "{self.leave_out}" keeps the covariance fitted to all samples; '
                "remove folds"
            )
        return self
