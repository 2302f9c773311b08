"""The [covariance] of a kriging job, in space or in space and time."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sthpc.jobfile.schema import NotNegative, Positive, Section, number_or
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.covariance.space_time import STRUCTURES
from sthpc.methods.fitting.space_time_fit import with_models
from sthpc.methods.fitting.variogram_fit import Template

ModelName = Literal[
    "exponential", "spherical", "gaussian", "matern", "stable", "rational-quadratic"
]


Structure = Literal["separable", "product-sum", "metric", "sum-metric", "nested"]

_SPACE_TIME_NUMBERS = "sill", "interaction", "time_scale"
SPACE_TIME_KEYS = (
    "structure",
    "space",
    "time",
    "joint",
    "terms",
    "families",
    "max_terms",
    *_SPACE_TIME_NUMBERS,
)


class _Shaped(Section):
    model: ModelName | None = None
    partial_sill: NotNegative | None = None
    range: Positive | None = None
    smoothness: Positive | None = None
    exponent: Positive | None = None

    @model_validator(mode="after")
    def _shape_suits_model(self) -> Self:
        for name in ("smoothness", "exponent"):
            if (shape := getattr(self, name)) is None:
                continue
            takers = [model for model, family in FAMILIES.items() if family.shape_name == name]
            if self.model not in takers:
                raise ValueError(f"{name} goes with model = {' or '.join(map(repr, takers))}")
            if shape > (largest := FAMILIES[self.model].largest_shape):
                raise ValueError(f"{name} can be at most {largest:g} for this model")
        return self


class Part(_Shaped):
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


class Term(Section):
    sill: NotNegative | None = None
    space: Part = Part()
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


class ComponentSettings(_Shaped):
    azimuth: Annotated[float | Literal["fit"], number_or("fit")] | None = None
    ratio: Annotated[float | Literal["fit"], number_or("fit", 0, 1)] | None = None

    @property
    def is_anisotropic(self) -> bool:
        return self.ratio not in (None, 1) or (self.azimuth == "fit" and self.ratio is None)

    def template(self, model: str) -> Template:
        shape = self.smoothness or self.exponent
        if not self.is_anisotropic:
            return Template(model, self.partial_sill, self.range, shape)
        azimuth, ratio = (None if isinstance(v, str) else v for v in (self.azimuth, self.ratio))
        return Template(model, self.partial_sill, self.range, shape, azimuth, ratio)


class CovarianceSettings(ComponentSettings):
    nugget: NotNegative | None = None
    jitter: NotNegative | None = None
    components: Annotated[list[ComponentSettings], Field(min_length=1, max_length=5)] | None = None
    structure: Structure | None = None
    space: Part | None = None
    time: Part | None = None
    joint: Part | None = None
    terms: Annotated[list[Term], Field(min_length=1, max_length=5)] | None = None
    sill: Positive | None = None
    interaction: NotNegative | None = None
    time_scale: Positive | None = None
    families: Annotated[list[ModelName], Field(min_length=1)] | None = None
    max_terms: Annotated[int, Field(ge=1, le=4)] | None = None

    @model_validator(mode="after")
    def _parts_suit_the_structure(self) -> Self:
        parts, numbers = STRUCTURES[self.structure] if self.structure else ((), ())
        for key in ("space", "time", "joint", "terms", *_SPACE_TIME_NUMBERS):
            suits = key in (*parts, *numbers) or (key, self.structure) == ("terms", "nested")
            if getattr(self, key) is not None and not suits:
                takers = [n for n, own in STRUCTURES.items() if key in sum(own, ())] or ["nested"]
                hint = "; in space alone, use partial_sill" * (key == "sill" and not self.structure)
                choices = " or ".join(map(repr, takers))
                raise ValueError(f"{key} goes with structure = {choices}{hint}")
        if self.max_terms and (self.terms or self.structure not in (None, "nested")):
            raise ValueError('max_terms goes with structure = "nested" or none, and without terms')
        for name in parts if self.structure == "separable" else ():
            (getattr(self, name) or Part()).check_correlation(name)
        return self

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.components:
            if stray := sorted(self.model_fields_set & ComponentSettings.model_fields.keys()):
                raise ValueError(f"{stray[0]} cannot stand beside components; move it into one")
            if not all(component.model for component in self.components):
                raise ValueError("each of the components needs its model")
        if self.nugget == 0 and all(part.partial_sill == 0 for part in self.parts):
            raise ValueError("partial_sill and nugget cannot both be 0")
        return self

    @property
    def parts(self) -> list[ComponentSettings]:
        return self.components or [self]

    def candidates(self, models: Iterable[str] = FAMILIES) -> list[tuple[Template, ...]]:
        """The sums to fit and choose from: the one given, or one for each model."""
        if self.components or self.model:
            return [tuple(part.template(str(part.model)) for part in self.parts)]
        return [(self.template(model),) for model in models]

    def space_time_candidates(self, families: list[str] | None = None) -> list[dict[str, Any]]:
        """The models to fit and choose from, as far as they are given."""
        found = []
        for given in self._structures():
            usual = ["exponential", "gaussian" if "terms" in given else "spherical"]
            usual = [family for family in usual if family in (families or usual)]
            found += with_models(given, self.families or usual)
        return found

    def _structures(self) -> Iterator[dict[str, Any]]:
        if self.structure == "nested" and self.terms:
            yield {"structure": "nested", "terms": [term.as_given() for term in self.terms]}
            return
        for name in [self.structure] if self.structure else STRUCTURES:
            if name != "nested":
                parts = {n: (getattr(self, n) or Part()).as_given() for n in STRUCTURES[name][0]}
                numbers = self.model_dump(include=set(_SPACE_TIME_NUMBERS), exclude_none=True)
                yield {"structure": name} | parts | numbers
                continue
            # Among all structures, one term is the separable model again.
            for count in range(1 if self.structure else 2, (self.max_terms or 2) + 1):
                yield {"structure": name, "terms": [Term().as_given()] * count}
