"""From the stages of a fit to a model that is ready to predict."""

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler import compile_times
from sthpc.methods.fitting.choice import CovarianceChoice
from sthpc.methods.kriging.fitted import AddedTrend, FittedModel
from sthpc.methods.kriging.neighborhood import Neighborhood
from sthpc.methods.kriging.workflow import Calibration, Recipe, Stages
from sthpc.methods.samples import Samples
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend import additive
from sthpc.methods.trend.additive import AdditiveTrend, GamFit, GamTerms, Networks
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.box_cox import BoxCox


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


def _kriging(
    field: Samples,
    trend: LinearTrend,
    choice: CovarianceChoice,
    neighborhood: Neighborhood | None,
    transform: BoxCox | None,
) -> FittedModel:
    return FittedModel.of(field, transform, choice.trend(trend), choice.with_jitter, neighborhood)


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
