"""The keys of [covariance] that belong to space and time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sthpc.jobfile.schema import NotNegative, Positive, Section, number_or
from sthpc.kinds.inputs.model_names import ModelName
from sthpc.kinds.krige.shape_settings import Oriented, Shaped
from sthpc.methods.covariance.space_time import NUMBERS, PARTS, STRUCTURES
from sthpc.methods.covariance.space_time_parts import ANISOTROPY
from sthpc.methods.domain import Domain
from sthpc.methods.fitting.space_time_template import SpaceTimeTemplate, with_models

Structure = Literal["separable", "product-sum", "metric", "sum-metric", "nested"]

SPACE_TIME_KEYS = "structure", *PARTS, "terms", "families", "max_terms", *NUMBERS
SHARED_KEYS = "jitter", "fit", "nugget", *ANISOTROPY  # with a job in space alone


def anisotropy_of(settings: Oriented) -> dict[str, Any]:
    """Both keys, each a number or "fit"; or neither."""
    if not settings.is_anisotropic:
        return {}
    given = {"azimuth": settings.azimuth, "ratio": settings.ratio}
    return {key: "fit" if value is None else value for key, value in given.items()}


class Part(Shaped):
    nugget: Annotated[float | Literal["fit"], number_or("fit", 0, closed=True)] | None = None

    def as_given(self) -> dict[str, Any]:
        return self.model_dump(
            exclude_none=True, exclude={"nugget"} if self.nugget == "fit" else None
        )

    def check_correlation(self, name: str) -> None:
        given = [self.as_given().get(key) for key in ("partial_sill", "nugget")]
        total = sum(filter(None, given))
        if total > 1 + 1e-6 or (None not in given and total < 1 - 1e-6):
            raise ValueError(
                f"in a product, {name} is a correlation: its partial_sill and nugget add up to 1. "
                "The variance is sill"
            )


class SpatialPart(Oriented, Part):
    def as_given(self) -> dict[str, Any]:
        given = {key: value for key, value in super().as_given().items() if key not in ANISOTROPY}
        return given | anisotropy_of(self)


class Term(Section):
    sill: NotNegative | None = None
    space: SpatialPart = SpatialPart()
    time: Part = Part()

    @model_validator(mode="after")
    def _has_correlations(self) -> Self:
        self.space.check_correlation("space")
        self.time.check_correlation("time")
        return self

    def as_given(self) -> dict[str, Any]:
        """As in the paper, a term has no nugget unless it is asked for."""
        given: dict[str, Any] = {} if self.sill is None else {"sill": self.sill}
        for name, part in (("space", self.space), ("time", self.time)):
            is_plain = part.nugget is None and part.partial_sill is None
            given[name] = part.as_given() | ({"nugget": 0.0} if is_plain else {})
        return given


class SpaceTimeSettings(Section):
    structure: Structure | None = None
    space: SpatialPart | None = None
    time: Part | None = None
    joint: SpatialPart | None = None
    terms: Annotated[list[Term], Field(min_length=1, max_length=5)] | None = None
    sill: Positive | None = None
    interaction: NotNegative | None = None
    time_scale: Positive | None = None
    families: Annotated[list[ModelName], Field(min_length=1)] | None = None
    max_terms: Annotated[int, Field(ge=1, le=4)] | None = None

    @model_validator(mode="after")
    def _parts_suit_the_structure(self) -> Self:
        parts, numbers = STRUCTURES[self.structure] if self.structure else ((), ())
        for key in (*PARTS, "terms", *NUMBERS):
            suits = key in (*parts, *numbers) or (key, self.structure) == ("terms", "nested")
            if getattr(self, key) is not None and not suits:
                takers = [name for name, keys in STRUCTURES.items() if key in sum(keys, ())]
                problem = (
                    f"{key} goes with structure = {' or '.join(map(repr, takers or ['nested']))}"
                )
                if key == "sill" and not self.structure:
                    problem += "; in space alone, use partial_sill"
                raise ValueError(problem)
        if self.max_terms and (self.terms or self.structure not in (None, "nested")):
            raise ValueError('max_terms goes with structure = "nested" or none, and without terms')
        for name in parts if self.structure == "separable" else ():
            (getattr(self, name) or Part()).check_correlation(name)
        return self

    @property
    def parts_in_space(self) -> list[SpatialPart]:
        parts = self.space, self.joint, *(term.space for term in self.terms or ())
        return [part for part in parts if part]

    def space_time_templates(
        self, models: Sequence[str], domain: Domain, shared: Mapping[str, Any]
    ) -> list[SpaceTimeTemplate]:
        """Each structure that is allowed, with each choice of the usual families among `models`.

        All have the `shared` keys.
        """
        templates = []
        for given in self._structures():
            usual = ["exponential", "gaussian" if "terms" in given else "spherical"]
            families = self.families or [name for name in usual if name in models]
            ways = with_models({**given, **shared}, families)
            templates += [SpaceTimeTemplate(way, domain) for way in ways]
        return templates

    def _structures(self) -> Iterator[dict[str, Any]]:
        if self.structure == "nested" and self.terms:
            yield {"structure": "nested", "terms": [term.as_given() for term in self.terms]}
            return
        for name in [self.structure] if self.structure else STRUCTURES:
            if name != "nested":
                parts = {n: (getattr(self, n) or Part()).as_given() for n in STRUCTURES[name].parts}
                numbers = self.model_dump(include=set(NUMBERS), exclude_none=True)
                yield {"structure": name} | parts | numbers
                continue
            # Among all structures, one term is the separable model again.
            for count in range(1 if self.structure else 2, (self.max_terms or 2) + 1):
                yield {"structure": name, "terms": [Term().as_given()] * count}
