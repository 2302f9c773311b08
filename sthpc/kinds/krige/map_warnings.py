"""What a finished kriging map shows to be wrong, with advice that fits the cause."""

from collections.abc import Iterator, Mapping

from sthpc.errors import InputError
from sthpc.kinds.krige.tiles import FAR_FROM_UNBIASED, Reporting
from sthpc.kinds.mapping.unsampled import about_unsampled, count_unsampled
from sthpc.methods.kriging.prediction import Flag
from sthpc.methods.trend.box_cox import BoxCox

_NOTICEABLE_SHARE = 0.05
_CURES = {
    Flag.MISSING_INPUT: "lack a coordinate or covariate",
    Flag.TOO_FEW_NEIGHBORS: "have too few neighbours (raise neighbors.radius)",
    Flag.TREND_NOT_DETERMINED: "have neighbours that cannot determine the trend (take more)",
    Flag.SINGULAR_COVARIANCE: "have a singular covariance matrix (add a nugget)",
    Flag.NEGATIVE_VARIANCE: "have a negative variance (add a nugget)",
    Flag.BEYOND_TRANSFORM: "transform back to infinity (raise transform.lambda)",
}


def about_failures(counts: Mapping[str, float]) -> str | None:
    """From the number of targets with each flag, by its name. Unsampled classes are left out."""
    counts = dict(counts)
    counts[Flag.TREND_NOT_DETERMINED.name] -= count_unsampled(counts)
    failed = [f"{counts[flag.name]:,} {cure}" for flag, cure in _CURES.items() if counts[flag.name]]
    return "; ".join(failed) or None


def map_warnings(
    sums: Mapping[str, float], reporting: Reporting, transform: BoxCox | None, has_trend: bool
) -> Iterator[str]:
    """A map with no prediction at all is an error."""
    failures = about_failures(sums)
    unbounded = sums.get("unbounded", 0)
    if not (sums[Flag.PREDICTED.name] or unbounded):
        raise InputError(f"Nothing could be predicted. Of the targets, {failures}.")
    if failures:
        yield f"Some targets have no prediction: {failures}. `flag` says which."
    yield from about_unsampled(sums)
    if unbounded:
        yield (
            f"At {unbounded:,} targets the interval's upper end or the variance transforms back to "
            f"infinity; `flag` is {Flag.BEYOND_TRANSFORM.value} there. Raise transform.lambda."
        )
    if sums.get("means_off", 0) > _NOTICEABLE_SHARE * sums.get("means_checked", 0):
        share = sums["means_off"] / sums["means_checked"]
        yield (
            f'With estimate = "mean", a Taylor series, {share:.0%} of the predictions are over '
            f'{FAR_FROM_UNBIASED:.0%} from the unbiased mean. Use transform.estimate = "unbiased".'
        )
    if sums["negative"] and reporting.lowest >= 0:
        cure = _cure_for_negatives(reporting, transform)
        many = _predictions(sums["negative"], "is", "are")
        yield f"{many} negative, though no sample is. {cure}"
    if sums["wild"]:
        cause = _cause_of_wildness(sums, reporting, transform, has_trend)
        yield (
            f"{_predictions(sums['wild'], 'lies', 'lie')} far outside the data's span, "
            f"{reporting.lowest:g} to {reporting.highest:g}. {cause}"
        )


def _predictions(count: float, singular: str, plural: str) -> str:
    return f"1 prediction {singular}" if count == 1 else f"{count:,} predictions {plural}"


def _cure_for_negatives(reporting: Reporting, transform: BoxCox | None) -> str:
    if not transform:
        return "A Box-Cox [transform], such as lambda = 0.5, prevents that."
    if reporting.estimate == "mean":
        return 'The Taylor series of estimate = "mean" does that; "unbiased" stays above -shift.'
    return f"They can reach -shift, {-transform.shift:g}. With lambda = 0.5, zeros need no shift."


def _cause_of_wildness(
    sums: Mapping[str, float], reporting: Reporting, transform: BoxCox | None, has_trend: bool
) -> str:
    if has_trend and sums.get("wild_trend", 0) >= sums["wild"] / 2:
        return (
            "The trend does that, where the targets' places or covariates go beyond the samples'. "
            "Check those, use a simpler [trend], or take more neighbours."
        )
    if transform and sums.get("wild_as_kriged", 0) < sums["wild"] / 2:
        cure = "Raise transform.lambda" if transform.power < 1 else "Remove [transform]"
        if reporting.estimate != "median":
            cure += ', or use estimate = "median"'
        return f"The back-transform does that, with lambda {transform.power:.3g}. {cure}."
    return (
        "A smooth model with little or no nugget does that. Add a nugget, or use a rougher model."
    )
