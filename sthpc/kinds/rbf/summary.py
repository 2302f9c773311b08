"""The last task of an RBF job: the coefficients, the accuracy and warnings."""

import json
import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.methods.arrays import Integers, Plain
from sthpc.methods.rbf.kernel import exponents_of

_NOTICEABLE_SHARE = 0.01
_LEAST_GAIN = 2  # in digits


def summarize(context: Plain, solved: Plain, choice: Plain | None, sums: Plain) -> Summary:
    """`context` has `about` the sites, their `order`, the shape's `origin`, the `accuracy` asked
    for, and the data's `rounding` and `span`."""
    trusted, gain = min(_tally(sums, "digits"), default=0), max(_tally(sums, "gain"), default=0)
    variables = {
        "shape": Variable(float(solved["shape"])),
        "digits": Variable(solved["digits"]),
        "trusted_digits": Variable(trusted),
        "log10_condition": Variable(
            float(solved["log_condition"]), (), {"long_name": "log10 of the condition number"}
        ),
        "log10_amplification": Variable(float(gain)),
    }
    precision = f"{solved['digits']:,} digits, of which {trusted:,} can be trusted in a prediction"
    if solved.get("attempts", 1) > 1:
        precision += f" (after {solved['attempts']} attempts)"
    lines = {
        "Shape": solved["shape"] + f" ({context['origin']})" * bool(context["origin"]),
        "Condition": power_text(solved["log_condition"], 2),
        "Precision": precision,
    }
    warnings = tuple(_warnings(context, sums, trusted, gain))
    chosen = {"spline": {"shape": solved["shape"], "digits": solved["digits"], "candidates": None}}
    summary = Summary(variables, chosen if "attempts" in solved else {}, lines, warnings)
    summary |= _about_errors(sums) | _about_interpolant(solved, context["order"], context["about"])
    return summary | _about_choice(choice) if choice else summary


def power_text(logarithm: float, digits: int) -> str:
    return f"{Decimal(10) ** Decimal(logarithm):.{digits}g}"


def _tally(sums: Plain, name: str) -> dict[int, float]:
    return {int(key.split()[1]): n for key, n in sums.items() if key.startswith(f"{name} ")}


def _log_rms(sums: Plain, name: str) -> float:
    if not (squares := _tally(sums, name)):
        return -math.inf
    top = max(squares)
    total = sum(share * 10.0 ** (power - top) for power, share in squares.items())
    return (top + math.log10(total / sums["scored"])) / 2


def _about_errors(sums: Plain) -> Summary:
    if not sums.get("scored"):
        return Summary()
    log_rms, log_rounding = _log_rms(sums, "error"), _log_rms(sums, "rounding")
    digits = int(min(max(log_rms - log_rounding, 0), 8))
    line = power_text(log_rms, digits) if digits else f"under {power_text(log_rounding + 1, 1)}"
    about = {"long_name": "RMS error"}
    return Summary(
        {
            "rmse": Variable(10.0 ** min(log_rms, 300), (), about),
            "log10_rmse": Variable(log_rms, (), {"long_name": "log10 of the RMS error"}),
            "scored": Variable(sums["scored"]),
        },
        lines={"RMS error": f"{line}, at {sums['scored']:,} targets"},
    )


def _about_interpolant(solved: Plain, order: Integers, about: Plain) -> Summary:
    """In the order of the sites as they were given."""
    count, dimensions = solved["sites"].shape
    rows = np.argsort(order)
    radial, polynomial = np.split(solved["coefficients"].astype(str), [count])
    numbers = {k: v for k, v in solved.items() if k not in ("sites", "coefficients", "attempts")}
    exponents = exponents_of(solved["power"], dimensions)
    noise = np.vstack([radial[rows], polynomial])[:, 1:]
    variables = {
        "sites": Variable(solved["sites"][rows], ("sample", "axis")),
        "coefficients": Variable(radial[rows, 0], ("sample",)),
        "polynomial": Variable(polynomial[:, 0], ("term",)),
        "exponents": Variable(exponents, ("term", "axis")),
        "noise": Variable(noise, ("coefficient", "column")),
        "settings": Variable(json.dumps(numbers | {"about": about})),
    }
    return Summary({f"interpolant/{name}": own for name, own in variables.items()})


def _about_choice(choice: Plain) -> Summary:
    shapes, errors, best = choice["shapes"], choice["log_rms"], float(choice["shape"])
    variables = {
        "loo_rmse": Variable(10.0 ** min(errors.min(), 300)),
        "loocv/shape": Variable(shapes, ("candidate",)),
        "loocv/log10_rmse": Variable(np.where(errors < np.inf, errors, np.nan), ("candidate",)),
    }
    line = f"RMS {power_text(errors.min(), 4)}, the least of {len(shapes)} shapes"
    warnings = []
    if len(shapes) > 2 and best == shapes[-1] and errors[-2] - errors[-1] > 0.01:
        warnings.append(
            f"The best shape is the largest tried, {best:g}. List larger spline.candidates."
        )
    return Summary(variables, lines={"Leave-one-out": line}, warnings=tuple(warnings))


def _warnings(context: Plain, sums: Plain, trusted: int, gain: int) -> Iterator[str]:
    rounding, span = context["rounding"], context["span"]
    if (
        rounding
        and span
        and gain >= max(_LEAST_GAIN, math.log10(_NOTICEABLE_SHARE * span / rounding))
    ):
        yield (
            f"The spline amplifies errors in the data up to about 1e{gain} times. If the values "
            f"are "
            f"rounded to within {rounding:g}, predictions may be off by "
            f"{power_text(gain + math.log10(rounding), 1)}, where the data span {span:.3g}. Use a "
            'smaller spline.shape or "loocv", or keep the targets among the sites.'
        )
    if sums.get("digits 0"):
        yield f"{sums['digits 0']:,} targets are too far out for any digit to hold, and are NaN."
    elif trusted < context["accuracy"] and _tally(sums, "digits"):
        yield f"Some predictions hold to only {trusted} digits. Raise spline.accuracy."
    if sums.get("missing"):
        yield f"Targets that lack a coordinate are NaN: {sums['missing']:,} of them."
