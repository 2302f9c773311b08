"""Warnings that name samples: a pile of equal values, discordant twins, and outliers."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from sthpc._text import rows_text
from sthpc.kinds.inputs.gap_codes import find_suspects, number_text
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.outliers import outliers
from sthpc.methods.samples import Samples
from sthpc.methods.trend.box_cox import pile_at_minimum

if TYPE_CHECKING:  # workers load this module, and have no use for the readers
    from sthpc.kinds.mapping.observations import Observations

_PAIRS_NAMED = 3


class Origin(NamedTuple):
    """Where the samples came from, and those of them that a warning has named already."""

    file: str
    rows: Integers
    named: Integers


def about_pile(observations: "Observations") -> str | None:
    """The start of a sentence."""
    values = observations.samples.values
    if (pile := pile_at_minimum(values)) is None:
        return None
    what = "zero" if values.min() == 0 else f"{values.min():g}, the lowest value"
    return (
        f"{observations.file}, {rows_text(observations.rows[pile].tolist())}: {pile.mean():.0%} "
        f"of the values of {observations.name} are {what}"
    )


def cure_for_low_values(observations: "Observations", cure: str) -> str:
    """The usual `cure` for values too low to transform, unless the lowest is no measurement."""
    lowest = observations.raw_values.min()
    if lowest not in find_suspects(observations.raw_values).values:
        return cure
    code = number_text(lowest)
    return f"If {code} marks a gap, set data.missing = [{code}]; if it is a slip, correct it."


def about_twins(observations: "Observations") -> tuple[str, ...]:
    samples = observations.samples
    pairs = observations.twins
    space = samples.domain.without_time
    warnings = []
    for pair in pairs[:_PAIRS_NAMED]:
        apart = f"{space.extent(samples.places[pair]):.3g} {observations.frame.distance_unit}"
        rows = rows_text(observations.rows[pair].tolist())
        warnings.append(
            f"{observations.file}, {rows}: these samples lie only {apart.rstrip()} apart, yet have "
            f"{_listed(samples.values[pair])}, which differ more than other neighbours do. One "
            "such pair can spoil a fitted covariance, and so the whole map. Check them, and remove "
            "or correct the wrong one."
        )
    if len(pairs) > _PAIRS_NAMED:
        others = sorted(observations.rows[pairs[_PAIRS_NAMED:].ravel()].tolist())
        warnings.append(f"{observations.file}, {rows_text(others)}: these are such pairs too.")
    return tuple(warnings)


def about_outliers(
    sums: Mapping[str, float], samples: Samples, origin: Origin, is_transformed: bool
) -> tuple[str, ...]:
    """From the sums of a validation."""
    found = [outlier for outlier in outliers(sums, samples) if outlier.sample not in origin.named]
    if not found:
        return ()
    which = sorted(outlier.sample for outlier in found)
    advice = "Check the value and the place, and remove or correct the row."
    if not is_transformed and samples.values.min() >= 0:
        advice += " If such peaks are real, a [transform] may suit the data."
    return (
        f"{origin.file}, {rows_text(origin.rows[which].tolist())}: validation finds "
        f"{_listed(samples.values[which])} wildly off, by up to {found[0].size:.0f} times the "
        f"typical error and far more than any other sample. {advice}",
    )


def _listed(values: Floats) -> str:
    return " and ".join(f"{value:g}" for value in values)
