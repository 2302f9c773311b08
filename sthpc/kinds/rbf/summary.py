"""The last task of an RBF job: the coefficients, the accuracy and warnings."""

import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.errors import InputError
from sthpc.kinds.rbf import records
from sthpc.kinds.rbf.context import Context
from sthpc.methods.arrays import Plain
from sthpc.methods.rbf.kernel import exponents_of
from sthpc.methods.rbf.predictions import Tally
from sthpc.methods.rbf.shape import ShapeChoice
from sthpc.methods.rbf.solution import Solution

_LARGEST_LOG = 300  # of a float64
_WIDE_SWING = 0.5  # beyond the data, as a share of their span
_ROUGH = 1e-3  # of the data's span
# How much of a swing the data's roughness must be able to cause.
_SHARE_IF_ROUGH = 0.03
_SHARE_IF_SMOOTH = 0.5


def summarize(
    context: Context, solution: Solution, choice: ShapeChoice | None, total: Plain
) -> Summary:
    tally = records.read_tally(total)
    if not tally.log_gains:
        raise InputError(
            "Nothing could be predicted: every target is too far out for any digit to hold. Move "
            "the targets nearer to the sites, or raise spline.accuracy."
        )
    summary = _about_solve(context, solution, tally)
    summary |= Summary(warnings=_about_noise(context, solution, tally))
    if tally.scored:
        summary |= _about_errors(tally)
    summary |= _about_interpolant(context, solution)
    if choice:
        summary |= _about_choice(choice)
    return summary


def _power_text(logarithm: float, digits: int) -> str:
    return f"{Decimal(10) ** Decimal(logarithm):.{digits}g}"


def _about_solve(context: Context, solution: Solution, tally: Tally) -> Summary:
    trusted = tally.fewest_digits
    variables = {
        "shape": Variable(float(solution.shape)),
        "digits": Variable(solution.digits),
        "trusted_digits": Variable(trusted),
        "log10_condition": Variable(
            float(solution.log_condition), (), {"long_name": "log10 of the condition number"}
        ),
        "log10_amplification": Variable(float(tally.largest_log_gain)),
    }
    lines = {
        "Shape": solution.shape,
        "Condition": _power_text(solution.log_condition, 2),
        "Precision": f"{solution.digits:,} digits, of which {trusted:,} can be trusted in a "
        "prediction",
    }
    if context.shape_origin:
        lines["Shape"] += f" ({context.shape_origin})"
    chosen = {}
    if solution.attempts:  # it was solved by this job
        chosen["spline"] = {"shape": solution.shape, "digits": solution.digits, "candidates": None}
        if solution.attempts > 1:
            lines["Precision"] += f" (after {solution.attempts} attempts)"
    return Summary(variables, chosen, lines, tuple(_warnings(context, tally)))


def _about_errors(tally: Tally) -> Summary:
    log_rms = tally.log_rms_error
    if tally.rms_digits:
        rms = _power_text(log_rms, tally.rms_digits)
    else:
        rms = f"under {_power_text(tally.log_rms_rounding + 1, 1)}"
    variables = {
        "rmse": Variable(10.0 ** min(log_rms, _LARGEST_LOG), (), {"long_name": "RMS error"}),
        "log10_rmse": Variable(log_rms, (), {"long_name": "log10 of the RMS error"}),
        "scored": Variable(tally.scored),
    }
    return Summary(variables, lines={"RMS error": f"{rms}, at {tally.scored:,} targets"})


def _about_interpolant(context: Context, solution: Solution) -> Summary:
    """In the order of the sites as they were given. `earlier.py` reads it back."""
    count, dimensions = solution.sites.shape
    rows = np.argsort(context.solving_order)
    radial, polynomial = np.split(solution.coefficients.astype(str), [count])
    noise = np.vstack([radial[rows], polynomial])[:, 1:]
    variables = {
        "sites": Variable(solution.sites[rows], ("sample", "axis")),
        "coefficients": Variable(radial[rows, 0], ("sample",)),
        "polynomial": Variable(polynomial[:, 0], ("term",)),
        "exponents": Variable(exponents_of(solution.power, dimensions), ("term", "axis")),
        "noise": Variable(noise, ("coefficient", "column")),
        "settings": Variable(records.write_settings(solution, context.labels)),
    }
    return Summary({f"interpolant/{name}": variable for name, variable in variables.items()})


def _about_choice(choice: ShapeChoice) -> Summary:
    errors = choice.log_rms
    variables = {
        "loo_rmse": Variable(10.0 ** min(errors.min(), _LARGEST_LOG)),
        "loocv/shape": Variable(choice.shapes, ("candidate",)),
        "loocv/log10_rmse": Variable(np.where(errors < np.inf, errors, np.nan), ("candidate",)),
    }
    line = f"RMS {_power_text(errors.min(), 4)}, the least of {len(errors)} shapes"
    warnings = []
    if choice.is_still_improving:
        warnings.append(
            f"The best shape is the largest tried, {float(choice.best):g}. List larger "
            "spline.candidates."
        )
    return Summary(variables, lines={"Leave-one-out": line}, warnings=tuple(warnings))


def _about_noise(context: Context, solution: Solution, tally: Tally) -> tuple[str, ...]:
    """A smooth function may rightly leave its data's span, so noise must be the cause."""
    if context.lowest is None or not (context.span and tally.extremes):
        return ()
    low = min(tally.extremes)
    high = max(tally.extremes)
    highest = context.lowest + context.span
    swing = min(max(context.lowest - low, high - highest), 10.0**_LARGEST_LOG)
    if swing <= _WIDE_SWING * context.span:
        return ()
    log_roughness = solution.log_roughness
    is_rough = log_roughness > math.log10(_ROUGH * context.span)
    share = _SHARE_IF_ROUGH if is_rough else _SHARE_IF_SMOOTH
    if log_roughness + tally.largest_log_gain < math.log10(share * swing):
        return ()
    return (
        f"The predictions run from {low:.5g} to {high:.5g}, far beyond the data's "
        f"{context.lowest:.5g} to {highest:.5g}. The data look noisy, or too rough for so few "
        "sites, and a spline swings to pass through each. For measurements with noise, use "
        'kriging: kind = "krige".',
    )


def _warnings(context: Context, tally: Tally) -> Iterator[str]:
    if tally.amplifies(context.rounding, context.span):
        gain = tally.largest_log_gain
        effect = _power_text(gain + math.log10(context.rounding), 1)
        yield (
            f"The spline amplifies errors in the data up to about 1e{gain} times. If the values "
            f"are rounded to within {context.rounding:g}, predictions may be off by {effect}, "
            f'where the data span {context.span:.3g}. Use a smaller spline.shape or "loocv", or '
            "keep the targets among the sites."
        )
    if lost := tally.digits.get(0):
        yield f"{lost:,} targets are too far out for any digit to hold, and are NaN."
    elif tally.digits and tally.fewest_digits < context.accuracy:
        yield f"Some predictions hold to only {tally.fewest_digits} digits. Raise spline.accuracy."
    if tally.missing:
        yield f"Targets that lack a coordinate are NaN: {tally.missing:,} of them."
