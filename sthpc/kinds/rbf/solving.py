"""The tasks that steer a solve: its first precision, further attempts, and the choice of shape."""

import math
from collections.abc import Sequence

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Plain
from sthpc.methods.rbf import spline, verdict

_FINER = (-2 / 3, -1 / 3, 1 / 3, 2 / 3)  # in steps of the first candidates
REFINEMENTS = len(_FINER)


def first_trial(data: Plain, shape: str | Plain, digits: int | None, accuracy: int) -> Plain:
    text = shape if isinstance(shape, str) else shape["shape"]
    return {"shape": text, "digits": digits or verdict.first_digits(data, float(text), accuracy)}


def solve_whole(data: Plain, trial: Plain, goal: Plain) -> Plain:
    return {"verdicts": spline.persist(data, trial, goal)}


def gather(*verdicts: Plain | None) -> Plain:
    return {"verdicts": [own for own in verdicts if own]}


def conclude(digits: int | None, accuracy: int, solve: Plain) -> Plain:
    """The interpolant. With `digits` given by hand, only the first attempt counts."""
    first, *later = verdicts = solve["verdicts"]
    if digits and "interpolant" not in first:
        passed = [own["interpolant"]["digits"] for own in later if "interpolant" in own]
        raise InputError(too_few(digits, passed[0] if passed else verdicts[-1]["needed"], accuracy))
    counted = verdicts[:1] if digits else verdicts
    return {**verdict.accepted(*counted), "attempts": len(counted)}


def too_few(digits: int, needed: int, accuracy: int) -> str:
    return (
        f"spline.digits = {digits} is too few: predictions to {accuracy} digits need about "
        f'{needed}. Raise it, or set it to "auto".'
    )


def score_shape(trial: Plain, solve: Plain) -> Plain:
    return {"shape": trial["shape"], "log_rms": solve["verdicts"][-1].get("log_rms", math.inf)}


def refine(number: int, *scores: Plain) -> str:
    """A further candidate, near the best of a geometric series."""
    ratio = float(scores[1]["shape"]) / float(scores[0]["shape"])
    return shape_text(float(choose(*scores)["shape"]) * ratio ** _FINER[number])


def choose(*scores: Plain) -> Plain:
    ordered: Sequence[Plain] = sorted(scores, key=lambda own: float(own["shape"]))
    errors = np.array([own["log_rms"] for own in ordered])
    # Of shapes that are as good as each other, the smallest needs the fewest digits.
    best = ordered[int(np.argmax(errors <= errors.min() + 1e-6))]
    shapes = np.array([float(own["shape"]) for own in ordered])
    return {"shape": best["shape"], "shapes": shapes, "log_rms": errors}


def shape_text(shape: float) -> str:
    return np.format_float_positional(shape, 4, fractional=False, trim="-")
