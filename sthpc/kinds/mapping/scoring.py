"""How the kinds that predict state their scores."""

from collections.abc import Mapping

from sthpc.engine.results import Summary, Variable
from sthpc.methods.scores import scores_from

# The columns of a sweep's table. The first ranks the cases.
SCORES = (
    *("rmse", "mae", "bias", "coverage", "scored", "crps"),
    *("map_rmse", "map_coverage", "window_change"),
)
MAP_ERROR = "Map error"  # the label of the line that leads a summary
_NO_SCORES = "no scores: no sample left out had enough others to be predicted from"


def about_scores(
    predicted: Mapping[str, float], left_out: Mapping[str, float] | None, name: str, level: float
) -> Summary:
    """Those on held-out points, if there are any, take the plain names from validation's."""
    summary = _scores(left_out, name, ("", "loo_"), level) if left_out else Summary()
    if predicted.get("scored"):
        summary |= _scores(predicted, "held-out", ("",), level)
    return summary


def _scores(
    sums: Mapping[str, float], name: str, prefixes: tuple[str, ...], level: float
) -> Summary:
    scores = scores_from(sums)
    line = f"RMSE {scores['rmse']:.4g}, MAE {scores['mae']:.4g}, bias {scores['bias']:.3g}"
    if "crps" in scores:
        line += f", CRPS {scores['crps']:.4g}"
    line += f"; {100 * level:g}% intervals cover {scores['coverage']:.1%} of {sums['scored']:,}"
    if "transformed_scored" in sums:
        transformed = scores_from(sums, "transformed_")
        scores |= {f"transformed_{score}": transformed[score] for score in ("rmse", "mae", "bias")}
    scores["scored"] = sums["scored"]
    variables = {
        prefix + score: Variable(value, (), {"long_name": f"{name} {score}"})
        for prefix in prefixes
        for score, value in scores.items()
    }
    return Summary(variables, lines={name.capitalize(): line if sums["scored"] else _NO_SCORES})
