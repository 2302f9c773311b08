"""The shape of an RBF job: given, from the MN curve, or by leave-one-out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.kinds.rbf.settings import Settings
from sthpc.methods.rbf.mn_curve import MnCurve, curve_for
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.shape import ShapeChoice, default_candidates, shape_text, typical
from sthpc.methods.rbf.solver import Solver
from sthpc.methods.steps import Deferred


class Shape(NamedTuple):
    """`likely` stands for the `value` in estimates of cost. `origin` says how it was chosen."""

    value: str | Deferred[ShapeChoice]
    likely: float
    origin: str
    known: Summary


def settle_shape(
    settings: Settings, sites: Texts, probes: Texts, power: int, solver: Solver
) -> Shape:
    asked = settings.spline
    curve = _curve(settings, sites, probes, power)
    known = _about_curve(curve) if curve else Summary()
    shape = asked.shape or ("mn" if curve and not asked.candidates else "loocv")
    if curve and shape == "mn":
        known |= Summary(warnings=_curve_warnings(curve, has_rho=bool(asked.rho)))
        return Shape(shape_text(curve.minimum), curve.minimum, "the MN curve's minimum", known)
    if shape == "loocv":
        candidates = asked.candidates or default_candidates(sites)
        choice = solver.best_shape(candidates, refined=not asked.candidates)
        return Shape(choice, typical(candidates), "by leave-one-out", known)
    return Shape(shape, float(shape), "", known)


def _curve(settings: Settings, sites: Texts, probes: Texts, power: int) -> MnCurve | None:
    """If there is a bandwidth. The `probes` include the outermost targets."""
    bandwidth = settings.spline.bandwidth or settings.sinc_bandwidth
    if not bandwidth:
        return None
    given = settings.spline.model_dump(include={"diameter", "delta", "rho"}, exclude_none=True)
    return replace(curve_for(sites, probes, float(bandwidth), power), **given)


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


def _curve_warnings(curve: MnCurve, has_rho: bool) -> tuple[str, ...]:
    warnings = []
    if curve.is_too_flat:
        warnings.append(
            f"The MN curve is nearly flat from its minimum, {curve.minimum:.4g}, to about "
            f"{curve.flat_until:.3g}, so the best shape may lie further right. Sweep spline.shape, "
            'or use "loocv".'
        )
    if curve.minimum == curve.start:
        warnings.append(
            "The MN curve is least where it starts: the sites are too few for it to be reliable at "
            'this bandwidth. Use spline.shape = "loocv".'
        )
    if not has_rho and (curve.dimensions, curve.power) != (2, 2):
        warnings.append("rho is known to be 1 only in 2 dimensions with lambda 2. Set spline.rho.")
    return tuple(warnings)
