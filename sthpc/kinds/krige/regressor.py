"""Kriging as a scikit-learn estimator. It is the workflow of a job, taken step by step at once."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np

from sthpc._machine import usable_memory
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, without_none
from sthpc.errors import InputError, SthpcWarning
from sthpc.jobfile.schema import nearest, validated
from sthpc.jobfile.sections import TableFile
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.job import load_job
from sthpc.kinds.krige import checks, sizing
from sthpc.kinds.krige.covariance_summary import (
    advised_for_trend,
    describe_covariance,
    without_doubts_of_fit,
)
from sthpc.kinds.krige.features import VALUE, Features, as_values
from sthpc.kinds.krige.map_warnings import about_failures
from sthpc.kinds.krige.recipe import kriged_samples, read_samples, recipe_for
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.krige.summary import about_transform
from sthpc.kinds.mapping.sample_doubts import about_twins
from sthpc.kinds.mapping.targets import read_points
from sthpc.kinds.mapping.unsampled import about_unsampled, flag_unsampled
from sthpc.methods.arrays import Floats
from sthpc.methods.kriging import folds, solving, workflow
from sthpc.methods.kriging.prediction import Flag
from sthpc.methods.steps import at_once, value_of

_NAME = "KrigingRegressor"
_TABLES = (
    "covariance",
    "data",
    "interval",
    "likelihood",
    "neighbors",
    "transform",
    "trend",
    "validate",
    "variogram",
)

Table = Mapping[str, Any] | None


class KrigingRegressor:
    """Kriging with `fit` and `predict`, in this process. It gives the values that a job does.

    It works in scikit-learn's `clone`, `Pipeline`, `GridSearchCV` and `cross_val_score`, and needs
    no scikit-learn. A grid search may set one key, as in `covariance__model`.

    Parameters
    ----------
    covariance, variogram, likelihood, neighbors, transform, trend
        The job file's tables of these names, as dicts. What they leave out is fitted or chosen.
        Lengths are in the unit of the coordinates, or in km with a geographic CRS.
    data
        The keys of [data] that say what the columns mean, such as `x`, `y`, `time` and `crs`.
    validate, interval
        As in a job. They matter only to a GAM, whose variances are calibrated by validation.

    Attributes
    ----------
    covariance_, trend_, neighbors_, transform_
        After `fit`, those tables with all that was fitted or chosen. Given to a job, they repeat
        the model, but for a GAM's calibration.

    Examples
    --------
    >>> covariance = {"model": "exponential", "partial_sill": 1, "range": 3, "nugget": 0}
    >>> model = KrigingRegressor(covariance=covariance).fit([[0, 0], [2, 0]], [1.0, 3.0])
    >>> mean, sd = model.predict([[1, 0], [2, 0]], return_std=True)
    >>> mean.round(3).tolist(), sd.round(3).tolist()
    ([2.0, 3.0], [0.569, 0.0])
    """

    _estimator_type = "regressor"  # for scikit-learn before 1.6

    def __init__(
        self,
        *,
        covariance: Table = None,
        variogram: Table = None,
        likelihood: Table = None,
        neighbors: Table = None,
        transform: Table = None,
        trend: Table = None,
        data: Table = None,
        validate: Table = None,
        interval: Table = None,
    ) -> None:
        self.covariance = covariance
        self.variogram = variogram
        self.likelihood = likelihood
        self.neighbors = neighbors
        self.transform = transform
        self.trend = trend
        self.data = data
        self.validate = validate
        self.interval = interval

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model to the values `y` at the rows of `X`, and return the regressor.

        The columns of `X` are x and y; then the time, the site and the covariates, if `data` and
        `trend` name such. A DataFrame's are found by name. Rows with gaps are dropped.
        """
        features = Features.of(X, self._settings({"path": "X"})[0])
        frame = features.frame(X, features.names)
        frame[VALUE] = as_values(y, len(frame))
        settings, inputs = self._settings(features.as_data() | {"table": frame, "value": VALUE})
        with _in_own_words():
            if settings.leave_out in ("distance", "block"):
                raise inputs.error(
                    f'validate.leave_out = "{settings.leave_out}" is for jobs, which know their '
                    'targets. Use "point", "site" or "none", or sthpc.compute.'
                )
            settings, observations = read_samples(settings, inputs)
            samples = kriged_samples(settings, observations)
            carried = settings.trend.carried or []
            checks.check_networks(samples, carried, inputs)
            budget = Budget(usable_memory(), 0, Path())
            recipe = recipe_for(settings, observations, carried, inputs, budget)
            sizing.check_size(recipe.cost, budget, inputs)

            stages = workflow.fit(at_once, samples, recipe)
            calibration = None
            if recipe.gam and settings.leave_out != "none":
                sites = int(samples.site_numbers.max()) + 1
                how = sites, settings.validation.folds, settings.interval.level
                calibration = folds.validate(at_once, stages, recipe, *how).calibration
            self._model = value_of(solving.fitted_model(at_once, stages, recipe, calibration))
        self._fitted_with = settings
        self._observations = observations
        self._features = features
        self.n_features_in_ = features.width

        found = Summary(chosen={"covariance": self.covariance or {}})
        if recipe.varies:
            variogram: Any = value_of(stages.variogram)
            found = describe_covariance(value_of(stages.choice), variogram, "")
        if len(observations.twins):
            found = without_doubts_of_fit(found)
        if settings.trend.degree or settings.trend.columns:
            found = advised_for_trend(found)
        found |= about_transform(self._model.transform, recipe.fits_transform, settings.estimator)
        self.covariance_ = without_none(found.chosen["covariance"])
        found |= sizing.about_neighbors(settings, recipe, distance_unit="")
        self.trend_ = {**(self.trend or {}), **found.chosen.get("trend", {})}
        if degree := value_of(stages.choice).best.degree:
            self.trend_["degree"] = degree
        self.neighbors_ = {**(self.neighbors or {}), **found.chosen["neighbors"]}
        self.transform_ = None
        if settings.transform:
            self.transform_ = (
                settings.transform.model_dump(by_alias=True) | found.chosen["transform"]
            )
        doubts = *about_twins(observations), *checks.doubts(settings, observations, recipe)
        for warning in (*inputs.remarks, *observations.warnings, *doubts, *found.warnings):
            warnings.warn(_reworded(warning), SthpcWarning, stacklevel=2)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The predictions at the rows of `X`, whose columns are as in `fit`, in the values' unit.

        With `return_std`, their standard deviations follow, in the same unit. A target that cannot
        be predicted gets NaN, and a warning says why.
        """
        if not self.__sklearn_is_fitted__():
            raise InputError(f"This {_NAME} is not fitted yet. Call fit(X, y) first.")
        settings = self._fitted_with
        covariates = settings.trend.at_targets(settings.trend.carried or ())
        frame = self._features.frame(X, [*self._features.axes, *covariates])
        if not len(frame):
            return (np.empty(0), np.empty(0)) if return_std else np.empty(0)
        reading = settings.data.model_dump(
            include={"decimal", "missing", "date_format", "censored"}
        )
        job = load_job(reading | {"table": frame})
        with _in_own_words():
            file = validated(TableFile, job.document, _NAME)
            inputs = Inputs(Path(), _NAME, job.frames, keep_rows=True)
            points = read_points(file, self._observations, covariates, inputs)
        loaded = points.whole.load(self._model.domain)
        estimates = self._model.predict(loaded.targets, estimator=settings.estimator)

        flags = estimates.kriged.flags
        sums = flag_unsampled(flags, loaded)
        counts = np.bincount(flags[np.isnan(estimates.prediction)], minlength=len(Flag))
        sums |= {flag.name: counts[flag] for flag in Flag}
        if failures := about_failures(sums):
            warnings.warn(
                f"Some targets have no prediction: {failures}.", SthpcWarning, stacklevel=2
            )
        for warning in about_unsampled(sums):
            warnings.warn(warning, SthpcWarning, stacklevel=2)
        if return_std:
            return estimates.prediction, np.sqrt(estimates.variance)
        return estimates.prediction

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R squared of the predictions at `X` against the values `y`. 1 is perfect.

        As in `fit`, rows whose `y` is missing are left out.
        """
        predicted = np.asarray(self.predict(X))
        observed = as_values(y, len(predicted))
        is_known = ~np.isnan(observed)
        predicted = predicted[is_known]
        observed = observed[is_known]
        if sample_weight is not None:
            sample_weight = np.asarray(sample_weight)[is_known]
        unexplained = np.average((observed - predicted) ** 2, weights=sample_weight)
        deviations = observed - np.average(observed, weights=sample_weight)
        variance = np.average(deviations**2, weights=sample_weight)
        return float(1 - unexplained / variance) if variance else float(unexplained == 0)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        return {name: getattr(self, name) for name in _TABLES}

    def set_params(self, **params: Any) -> Self:
        """Replace whole tables, or with a name such as `covariance__model` one key of one."""
        # A whole table goes in before any single key of it.
        for name in sorted(params, key=len):
            table, *keys = name.split("__")
            if table not in _TABLES:
                raise InputError(f"{_NAME} has no argument {table!r}. {nearest(table, _TABLES)}")
            setattr(self, table, _with_key(getattr(self, table), keys, params[name]))
        return self

    def set_output(self, *, transform: str | None = None) -> Self:
        """It has no effect. A pipeline asks it of any step that has something named `transform`."""
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "covariance_")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, RegressorTags, Tags, TargetTags

        return Tags(
            estimator_type="regressor",
            target_tags=TargetTags(required=True),
            regressor_tags=RegressorTags(),
            input_tags=InputTags(allow_nan=True),
        )

    def __repr__(self) -> str:
        given = [
            f"{name}={table!r}" for name, table in self.get_params().items() if table is not None
        ]
        return f"{_NAME}({', '.join(given)})"

    def _settings(self, origin: dict[str, Any]) -> tuple[Settings, Inputs]:
        """Those of the job that has this `origin` in its [data]."""
        tables = self.get_params()
        for name, table in tables.items():
            if not isinstance(table, Mapping | None):
                raise InputError(f"{_NAME}: {name} should be a dict of settings, not {table!r}.")
        data = dict(self.data or {})
        for key in data.keys() & {"path", "table", "value"}:
            raise InputError(f"{_NAME}: data.{key} has no place here. Pass the data to fit(X, y).")
        job = load_job(tables | {"kind": "krige", "data": data | origin})
        return validated(Settings, job.document, _NAME), Inputs(Path(), _NAME, job.frames)


def _with_key(table: Any, keys: list[str], value: Any) -> Any:
    """A copy, since the caller's dict may serve other regressors too."""
    if not keys:
        return value
    table = dict(table or {})
    return table | {keys[0]: _with_key(table.get(keys[0]), keys[1:], value)}


@contextmanager
def _in_own_words() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(_reworded(str(error))) from None


def _reworded(message: str) -> str:
    """A job's tables are this class's arguments."""
    return message.replace("points.", "data.").replace("data.table", "X").replace(VALUE, "y")
