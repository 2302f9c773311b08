"""The shape of an RBF job: given, from the MN curve, or by leave-one-out."""

from typing import NamedTuple

import numpy as np

from sthpc.engine.plan import Task
from sthpc.engine.results import Summary, Variable
from sthpc.kinds.rbf.graph import Solver
from sthpc.kinds.rbf.settings import Settings
from sthpc.kinds.rbf.solving import shape_text
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.shape import MnCurve
from sthpc.methods.rbf.sites import offsets, spacing

_CANDIDATES = 11


class Shape(NamedTuple):
    """`likely` stands for the `value` in estimates of cost."""

    value: str | Task
    likely: float
    origin: str
    known: Summary


def settle_shape(
    settings: Settings, sites: Texts, outermost: Texts, power: int, solver: Solver
) -> Shape:
    """The domain is the box around the sites and the `outermost` targets."""
    asked = settings.spline
    bandwidth = asked.bandwidth or (float(settings.sinc.bandwidth) if settings.sinc else None)
    shape = asked.shape or ("mn" if bandwidth and not asked.candidates else "loocv")
    near = offsets(np.vstack([sites, outermost]), sites[0])
    sides, known = np.ptp(near, axis=0), Summary()
    if bandwidth:
        diameter = asked.diameter or float(np.linalg.norm(sides))
        delta = asked.delta or float(sides.max()) / len(sites)
        curve = MnCurve(bandwidth, diameter, delta, len(sides), power, asked.rho or 1)
        known = _about_curve(curve)
        if shape == "mn":
            known |= Summary(warnings=_doubts(curve, has_rho=bool(asked.rho)))
            return Shape(shape_text(curve.minimum), curve.minimum, "the MN curve's minimum", known)
    if shape != "loocv":
        return Shape(shape, float(shape), "", known)

    near = near[: len(sites)]
    ends = spacing(near) / 20, 100 * np.linalg.norm(np.ptp(near, axis=0))
    candidates = asked.candidates or list(map(shape_text, np.geomspace(*ends, _CANDIDATES)))
    chosen = solver.best_shape(candidates, refined=not asked.candidates)
    return Shape(chosen, float(candidates[len(candidates) // 2]), "by leave-one-out", known)


def _about_curve(curve: MnCurve) -> Summary:
    last = max(3 * curve.minimum, min(1.3 * curve.flat_until, 30 * curve.minimum))
    shapes = np.sort(np.append(np.linspace(curve.start, last, 400), curve.minimum))
    return Summary(
        {
            "mn_minimum": Variable(curve.minimum),
            "mn_delta": Variable(curve.delta),
            "mn/shape": Variable(shapes, ("node",)),
            "mn/log10_mn": Variable(curve.log10(shapes), ("node",)),
        }
    )


def _doubts(curve: MnCurve, has_rho: bool) -> tuple[str, ...]:
    doubts = []
    if curve.is_too_flat:
        doubts.append(
            f"The MN curve is nearly flat from its minimum, {curve.minimum:.4g}, to about "
            f"{curve.flat_until:.3g}, so the best shape may lie further right. Sweep spline.shape, "
            'or use "loocv".'
        )
    if curve.minimum == curve.start:
        doubts.append(
            "The MN curve is least where it starts: the sites are too few for it to be reliable at "
            'this bandwidth. Use spline.shape = "loocv".'
        )
    if not has_rho and (curve.dimensions, curve.power) != (2, 2):
        doubts.append("rho is known to be 1 only in 2 dimensions with lambda 2. Set spline.rho.")
    return tuple(doubts)
