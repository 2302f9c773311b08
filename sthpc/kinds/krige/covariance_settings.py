"""The [covariance] of a kriging job, in space or in space and time."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sthpc.jobfile.schema import NotNegative, Positive, Section, number_or
from sthpc.kinds.inputs.model_names import ModelName
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.covariance.space_time import NUMBERS, PARTS, STRUCTURES
from sthpc.methods.domain import Domain
from sthpc.methods.fitting.space_time_form import SpaceTimeTemplate, with_models
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate

Structure = Literal["separable", "product-sum", "metric", "sum-metric", "nested"]

SPACE_TIME_KEYS = "structure", *PARTS, "terms", "families", "max_terms", *NUMBERS


class _Shaped(Section):
    model: ModelName | None = None
    partial_sill: NotNegative | None = None
    range: Positive | None = None
    smoothness: Positive | None = None
    exponent: Positive | None = None

    @property
    def shape(self) -> float | None:
        return self.smoothness or self.exponent

    @model_validator(mode="after")
    def _shape_suits_model(self) -> Self:
        for name in ("smoothness", "exponent"):
            if (shape := getattr(self, name)) is None:
                continue
            takers = {
                model: family.shape.largest
                for model, family in FAMILIES.items()
                if family.shape and family.shape.name == name
            }
            if self.model not in takers:
                raise ValueError(f"{name} goes with model = {' or '.join(map(repr, takers))}")
            if shape > (largest := takers[self.model]):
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

    def template(self, model: str) -> ComponentTemplate:
        if not self.is_anisotropic:
            return ComponentTemplate(model, self.partial_sill, self.range, self.shape)
        azimuth, ratio = (None if isinstance(v, str) else v for v in (self.azimuth, self.ratio))
        return ComponentTemplate(model, self.partial_sill, self.range, self.shape, azimuth, ratio)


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

    def spatial_templates(self, models: Sequence[str], domain: Domain) -> list[SpatialTemplate]:
        """The sums to fit and choose from: the one given, or one for each of the `models`."""
        if self.components or self.model:
            given = tuple(part.template(str(part.model)) for part in self.parts)
            return [SpatialTemplate(given, self.nugget, domain)]
        return [SpatialTemplate((self.template(model),), self.nugget, domain) for model in models]

    def space_time_templates(
        self, models: Sequence[str], domain: Domain
    ) -> list[SpaceTimeTemplate]:
        """Each structure that is allowed, with each choice of the usual families among `models`."""
        templates = []
        for given in self._structures():
            usual = ["exponential", "gaussian" if "terms" in given else "spherical"]
            families = self.families or [name for name in usual if name in models]
            templates += [SpaceTimeTemplate(each, domain) for each in with_models(given, families)]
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
