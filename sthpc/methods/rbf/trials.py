"""From the verdicts on a solve's attempts to its next trial, and at last to its solution."""

from dataclasses import dataclass, replace

from sthpc.errors import InputError
from sthpc.methods.rbf.problem import MOST_DIGITS, Trial
from sthpc.methods.rbf.solution import Solution
from sthpc.methods.rbf.verdict import Verdict


@dataclass(frozen=True)
class Attempts:
    """The verdicts on the trials of one solve, at ever more digits."""

    verdicts: tuple[Verdict, ...]


def next_trial(trial: Trial, *verdicts: Verdict) -> Trial | None:
    """None if no more digits are needed, if they are past the limit, or after two passes."""
    needed = verdicts[-1].needed
    passes = sum(verdict.solution is not None for verdict in verdicts)
    if needed is None or needed > MOST_DIGITS or passes > 1:
        return None
    return Trial(trial.shape, needed)


def gather(*verdicts: Verdict | None) -> Attempts:
    """An attempt that was skipped has None."""
    return Attempts(tuple(verdict for verdict in verdicts if verdict))


def conclude(fixed_digits: int | None, accuracy: int, attempts: Attempts) -> Solution:
    """The last solution that passed. With `fixed_digits` only the first attempt counts, and the
    others serve to say how many would do."""
    verdicts = attempts.verdicts
    passed = [verdict.solution for verdict in verdicts if verdict.solution]
    needed = verdicts[-1].needed or 0
    if fixed_digits and verdicts[0].solution:
        return replace(passed[0], attempts=1)
    if fixed_digits:
        raise InputError(too_few(fixed_digits, passed[0].digits if passed else needed, accuracy))
    if passed:
        return replace(passed[-1], attempts=len(verdicts))
    advice = "Use a smaller shape"
    if needed <= MOST_DIGITS:
        advice += f", or in a job set spline.digits = {needed}"
    raise InputError(f"The solve needs about {needed:,} digits, more than were tried. {advice}.")


def too_few(digits: int, needed: int, accuracy: int) -> str:
    return (
        f"spline.digits = {digits} is too few: predictions to {accuracy} digits need about "
        f'{needed}. Raise it, or set it to "auto".'
    )
