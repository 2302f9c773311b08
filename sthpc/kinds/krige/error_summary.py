"""What a kriging job says of its map's error, of simpler methods, and of its window."""

import math
from collections.abc import Mapping

from sthpc.engine.results import Summary, Variable
from sthpc.kinds.mapping.scoring import MAP_ERROR
from sthpc.methods.kriging.prediction import Flag
from sthpc.methods.validation.window_check import WindowCheck

VALIDATION_NAMES = {
    "point": "leave-one-out",
    "site": "leave-site-out",
    "block": "leave-block-out",
    "distance": "distance-matched",
}

_NOTABLE_RATIO = 1.25
_MISLEADING_RATIO = 2
_FEWEST_STAND_INS = 30
_NOTABLE_SHARE = 0.1
_CLEAR_CHANGE = 0.2  # in kriging standard deviations. It shows as seams, and adds 2% to the RMSE


def with_assessment(
    summary: Summary,
    expected: Mapping[str, float] | None,
    baselines: Mapping[str, float] | None,
    window_check: WindowCheck | None,
    predicted: Mapping[str, float],
    leave_out: str,
    level: float,
    window_advice: str | None,
) -> Summary:
    """Warnings hold no figures, so that a sweep's cases share them."""
    if expected is not None:
        validated = summary.variables["loo_rmse"].values
        summary |= _about_map_error(expected, validated, leave_out, level)
    if baselines:
        summary |= _about_baselines(baselines, leave_out, summary.variables["loo_scored"].values)
    if window_check:
        # A window that leaves targets out has its warning already.
        is_advised = window_check.would_help and not predicted[Flag.TOO_FEW_NEIGHBORS.name]
        summary |= _about_window(window_check.change, window_advice if is_advised else None)
    return summary


def _about_map_error(
    expected: Mapping[str, float], validated: float, leave_out: str, level: float
) -> Summary:
    """`validated` is the RMSE of the job's validation."""
    variables = {
        f"map_{name}": Variable(expected.get(name, math.nan), (), {"long_name": f"expected {name}"})
        for name in ("rmse", "mae", "crps", "coverage")
    }
    if not expected:
        return Summary(variables, lines={MAP_ERROR: "not known: too little could be predicted"})
    rmse = expected["rmse"]
    parts = [
        f"expect RMSE {rmse:.4g}, CRPS {expected['crps']:.4g}",
        f"{100 * level:g}% intervals cover {expected['coverage']:.1%}",
    ]
    name = VALIDATION_NAMES[leave_out]
    ratio = rmse / validated if validated > 0 and rmse > 0 else 1
    if ratio >= _NOTABLE_RATIO:
        parts.append(f"{ratio:.1f} times the {name} RMSE")
    elif ratio <= 1 / _NOTABLE_RATIO:
        parts.append(f"only {ratio:.0%} of the {name} RMSE")
    if expected["on_samples"] >= _NOTABLE_SHARE:
        parts.append(f"{expected['on_samples']:.0%} of the targets lie on samples")
    if expected["out_of_reach"] >= _NOTABLE_SHARE:
        parts.append(f"rough, as {expected['out_of_reach']:.0%} of the targets are too far to test")
    elif expected["stand_ins"] < _FEWEST_STAND_INS:
        parts.append(f"rough, as only {expected['stand_ins']} samples could be tested")

    warnings = []
    if ratio >= _MISLEADING_RATIO and leave_out != "distance":
        warnings.append(
            f"The map's error is over twice the {name} RMSE, since the targets are "
            "harder to predict than the samples. Quote map_rmse, and compare models with "
            'validate.leave_out = "distance".'
        )
    return Summary(variables, lines={MAP_ERROR: "; ".join(parts)}, warnings=tuple(warnings))


def _about_baselines(scores: Mapping[str, float], leave_out: str, validated: float) -> Summary:
    """`validated` counts the samples that kriging was scored on."""
    name = VALIDATION_NAMES[leave_out]
    methods = {"idw": "inverse distance weighting", "mean": "the plain mean"}
    variables = {
        f"baseline_{method}_{score}": Variable(
            scores[f"{method}_{score}"], (), {"long_name": f"{name} {score} of {words}"}
        )
        for method, words in methods.items()
        for score in ("rmse", "mae")
    }
    parts = [f"{scores[f'{method}_rmse']:.4g} by {words}" for method, words in methods.items()]
    line = f"{name} RMSE {', '.join(parts)}"
    if scores["scored"] != validated:
        line += f", on {scores['scored']:,} samples"
    return Summary(variables, lines={"For scale": line})


def _about_window(change: float, advice: str | None) -> Summary:
    variables = {
        "window_change": Variable(
            change, (), {"long_name": "RMS change with all samples, in standard deviations"}
        )
    }
    if change < _CLEAR_CHANGE:
        return Summary(variables)
    line = f"all samples would change the map by {change:.2f} kriging standard deviations"
    warning = f"All samples, in place of a moving window, would clearly change the map. {advice}"
    return Summary(variables, lines={"Window": line}, warnings=(warning,) if advice else ())
