"""From the stages of a fit to a model that is ready to predict."""

from dataclasses import replace

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler import compile_times
from sthpc.methods.fitting.choice import CovarianceChoice
from sthpc.methods.kriging.cost import IterativeCost
from sthpc.methods.kriging.fitted import AddedTrend, FittedModel
from sthpc.methods.kriging.iterative.conjugate_gradients import Solution
from sthpc.methods.kriging.iterative.kriging import IterativeKriging
from sthpc.methods.kriging.iterative.system import System
from sthpc.methods.kriging.iterative.workflow import precisions, solve
from sthpc.methods.kriging.neighborhood import Neighborhood
from sthpc.methods.kriging.problem import Problem
from sthpc.methods.kriging.workflow import Calibration, Recipe, Stages
from sthpc.methods.samples import Samples
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend import additive
from sthpc.methods.trend.additive import AdditiveTrend, GamFit, GamTerms, Networks
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.box_cox import BoxCox

_FOR_SITES = Neighborhood(128, has_common_trend=True)


def network_tunings(step: Step, stages: Stages, recipe: Recipe) -> Deferred[Floats | None]:
    if not recipe.has_networks:
        return None
    arguments = stages.samples, stages.gam, recipe.gam
    return step("network", additive.tune_networks, *arguments, seconds=1e-4 * recipe.cost.samples)


def fitted_model(
    step: Step, stages: Stages, recipe: Recipe, calibration: Deferred[Calibration | None] = None
) -> Deferred[FittedModel]:
    compile_times.expect(recipe.cost.kernel)
    identity = stages.field, recipe.trend, stages.choice, recipe.neighborhood
    if isinstance(recipe.cost, IterativeCost):
        model = _by_iteration(step, stages, recipe, recipe.cost)
    else:
        model = step(
            "kriging",
            _kriging,
            *identity,
            stages.transform,
            identity=identity,  # the field's key has the transform's
            saved=False,
            seconds=recipe.cost.model_seconds,
        )
    if not recipe.gam:
        return model
    tunings = network_tunings(step, stages, recipe)
    parts = model, stages.samples, stages.gam, recipe.gam, tunings, calibration
    return step("predictor", _with_gam, *parts, saved=False, seconds=0.005)


def model_to_leave_out(step: Step, stages: Stages, recipe: Recipe) -> Deferred[FittedModel]:
    """The same, for leaving out each sample by itself."""
    model = fitted_model(step, stages, recipe)
    if not isinstance(recipe.cost, IterativeCost):
        return model
    parts = precisions(step, _system_of(step, stages, recipe), recipe.cost)
    return step("kriging", _with_precisions, model, *parts, saved=False, seconds=0)


def _with_precisions(model: FittedModel, *parts: Floats) -> FittedModel:
    assert isinstance(model.solver, IterativeKriging)
    return replace(model, solver=model.solver.with_precisions(np.concatenate(parts)))


def _kriging(
    field: Samples,
    trend: LinearTrend,
    choice: CovarianceChoice,
    neighborhood: Neighborhood | None,
    transform: BoxCox | None,
) -> FittedModel:
    return FittedModel.of(field, transform, choice.trend(trend), choice.with_jitter, neighborhood)


def _by_iteration(
    step: Step, stages: Stages, recipe: Recipe, cost: IterativeCost
) -> Deferred[FittedModel]:
    given = stages.field, recipe.trend, stages.choice
    system = _system_of(step, stages, recipe)
    solution = solve(step, system, cost)
    parts = system, solution, *given, stages.transform
    return step("kriging", _solved, *parts, saved=False, resident=True, seconds=0)


def _system_of(step: Step, stages: Stages, recipe: Recipe) -> Deferred[System]:
    given = stages.field, recipe.trend, stages.choice
    return step("system", _system, *given, saved=False, resident=True, seconds=0)


def _system(field: Samples, trend: LinearTrend, choice: CovarianceChoice) -> System:
    trend = choice.trend(trend)
    return System(Problem(field, choice.with_jitter, trend.degree, trend.known, has_time=False))


def _solved(
    system: System,
    solution: Solution,
    field: Samples,
    trend: LinearTrend,
    choice: CovarianceChoice,
    transform: BoxCox | None,
) -> FittedModel:
    trend = choice.trend(trend)
    by_sites = None
    if field.sites is not None:
        by_sites = FittedModel.of(field, None, trend, system.covariance, _FOR_SITES).solver
    solver = IterativeKriging(system, solution, by_sites)
    return FittedModel(transform, trend, system.covariance, None, solver)


def _with_gam(
    model: FittedModel,
    samples: Samples,
    gam: GamFit,
    terms: GamTerms,
    tunings: Floats | None,
    calibration: Calibration | None,
) -> FittedModel:
    trend = AdditiveTrend(gam, terms)
    networks = None if tunings is None else Networks(samples, trend, tunings)
    return model.with_trend(AddedTrend(trend, networks, calibration.factor if calibration else 1.0))
