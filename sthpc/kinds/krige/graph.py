"""The tasks that lead up to a kriging job's predictions.

samples -> transform -> GAM -> field -> variogram -> fits -> model -> kriging

The field is what gets kriged. Validation by folds repeats the chain without each fold's samples.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from sthpc.engine.plan import Chunk, Task, given, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import TiledArray
from sthpc.kinds.inputs import Inputs
from sthpc.kinds.krige import additive, checks, folds, likelihood, model, space_time
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.krige.sizing import Sizing
from sthpc.kinds.krige.summary import describe_model
from sthpc.kinds.krige.tiles import Reporting, validate_tile
from sthpc.kinds.observations import Observations
from sthpc.kinds.targets import TILE_OVERHEAD
from sthpc.methods.arrays import Plain
from sthpc.methods.covariance import Covariance
from sthpc.methods.transform import BoxCox, geometric_mean

_DIRECTIONS = 6
_MOST_PERIODS = 150
_MOST_REFITS_OF_A_GAM = 100


class Fitted(NamedTuple):
    transform: Task | Plain | None
    gam: Task | None
    field: Task
    variogram: Task
    model: Task


class Validation(NamedTuple):
    sums: Task | None = None
    calibration: Task | None = None
    descriptions: Sequence[Task] = ()


class Graph:
    def __init__(
        self, settings: Settings, samples: Observations, sizing: Sizing, carried: Sequence[str]
    ) -> None:
        self._settings, self._samples, self._sizing = settings, samples, sizing
        trend, sphere = settings.trend, samples.frame.sphere
        raw = {"places": samples.coordinates, "values": samples.values}
        raw |= {"covariates": samples.covariates, "sites": None}  # type: ignore[dict-item]
        self._raw = given(
            "samples", raw | ({"sites": samples.sites} if settings.leave_out == "site" else {})
        )
        self._terms = None
        if trend.model == "gam":
            is_carried = tuple(name in carried for name in trend.columns)
            self._terms = additive.Terms(
                sphere, trend.degree, len(trend.linear), trend.knots, is_carried
            )
        known = trend.mean
        if known is not None and settings.transform:
            known -= BoxCox(**self._transform(self._raw)).origin  # type: ignore[arg-type]
        self._mean = model.Mean(sphere, 0 if self._terms else trend.degree, known)
        self._prepare = space_time.prepare if settings.has_time else model.prepare
        self.whole = self._fitted(self._raw, settings.covariance.jitter)

    def predictor(self, calibration: Task | None) -> Task:
        whole, seconds = self.whole, self._sizing.model_seconds
        arguments = whole.field, self._mean, whole.model, self._sizing.neighborhood
        kriging = Task("kriging", self._prepare, arguments, saved=False, seconds=seconds)
        if not self._terms:
            return kriging
        parts = kriging, self._raw, whole.gam, self._terms, self._networks(), calibration
        return Task("predictor", additive.with_trend, parts, saved=False, seconds=0.005)

    def descriptions(self) -> list[Task]:
        """The first is that of the covariance."""
        whole, clock = self.whole, self._samples.clock
        arguments = whole.model, whole.variogram, self._samples.frame.distance_unit
        found = [Task("description", describe_model, arguments, seconds=0.002)]
        if clock:
            found = [Task("description", space_time.describe, (*arguments, clock.lag_attributes))]
        if self._terms:
            names = [
                f"{name} ({clock.unit} since {clock.origin})"
                if clock and clock.unit and name == clock.column
                else name
                for name in self._settings.trend.columns
            ]
            times = clock and clock.variable(np.unique(self._samples.coordinates[:, 2]), ("time",))
            about = self._raw, whole.field, whole.gam, self._terms, self._networks(), names, times
            found.append(Task("effects", additive.describe, about))
        return found

    def _networks(self) -> Task | None:
        if not (self._terms and any(self._terms.carried)):
            return None
        arguments = self._raw, self.whole.gam, self._terms
        return Task("network", additive.tune, arguments, seconds=1e-4 * len(self._samples))

    def _fitted(self, raw: Task, jitter: float | None) -> Fitted:
        transform, gam = self._transform(raw), None
        field = Task("field", model.transformed, (raw, transform), saved=False, seconds=0.001)
        if self._terms:
            seconds = 0.02 + 2e-5 * len(self._samples)
            gam = Task("gam", additive.fit, (field, self._terms), seconds=seconds)
            arguments = field, gam, self._terms
            field = Task("residuals", additive.residuals, arguments, saved=False, seconds=0.005)
        if self._settings.has_time:
            variogram, fits, choose = *self._in_space_and_time(field), space_time.choose
        else:
            variogram, fits, choose = *self._in_space(field), model.choose
        choice = field, self._sizing.neighbors, jitter, *fits
        if raw is not self._raw:
            choose, choice = folds.choose_without_fold, (self.whole.model, *choice)  # type: ignore[assignment]
        chosen = Task("model", choose, choice, seconds=self._sizing.model_seconds)
        return Fitted(transform, gam, field, variogram, chosen)

    def _transform(self, raw: Task) -> Task | Plain | None:
        if not (asked := self._settings.transform):
            return None
        typical = geometric_mean(self._samples.values + asked.shift)
        if asked.power != "fit":
            return asdict(BoxCox(asked.power, asked.shift, typical))
        mean = model.Mean(self._samples.frame.sphere, self._settings.trend.degree, None)
        return Task("transform", model.fit_transform, (raw, mean, asked.shift, typical))

    def _in_space(self, field: Task) -> tuple[Task, Sequence[Any]]:
        asked, bins, count = self._settings.covariance, self._settings.variogram, len(self._samples)
        directions = _DIRECTIONS if any(part.is_anisotropic for part in asked.parts) else 1
        arguments = field, self._mean, directions, bins.cutoff, bins.bins, bins.max_pairs
        seconds, sphere = (
            max(2e-8 * min(count**2 / 4, 4 * bins.max_pairs), 0.002),
            self._mean.sphere,
        )
        variogram = Task("variogram", model.measure_variogram, arguments, seconds=seconds)
        if not checks.needs_fit(self._settings):
            components = tuple(template.filled() for template in asked.candidates()[0])
            covariance = Covariance(components, asked.nugget or 0.0, sphere)
            return variogram, [{"covariance": asdict(covariance)}]
        fits = [
            Task("fit", model.fit, (variogram, templates, asked.nugget, sphere), seconds=0.08)
            for templates in asked.candidates(checks.valid_models(self._samples))
        ]
        if self._settings.likelihood:
            pairs = zip(fits, asked.candidates(checks.valid_models(self._samples)), strict=True)
            sizes = count, self._settings.likelihood.neighbors
            fits = [
                likelihood.maximized(field, self._mean, *own, asked.nugget, *sizes) for own in pairs
            ]
        if len(fits) > 1:
            seconds = 0.02 + 2e-6 * count
            fits = [
                Task("score", model.score, (f, field, self._mean), seconds=seconds) for f in fits
            ]
        return variogram, fits

    def _in_space_and_time(self, field: Task) -> tuple[Task, Sequence[Any]]:
        asked, sphere = self._settings.variogram, self._mean.sphere
        bins = asked.model_dump(include={"cutoff", "bins", "time_step", "time_lags", "max_pairs"})
        arguments, seconds = (field, self._mean, bins), min(1e-5 * len(self._samples), 1)
        variogram = Task("variogram", space_time.measure_variogram, arguments, seconds=seconds)
        weights = asked.weights or "cressie", asked.weights_time_scale, asked.seed or 0
        candidates = self._settings.covariance.space_time_candidates(
            checks.valid_models(self._samples)
        )
        seconds = 0.3 if checks.needs_fit(self._settings) else 0.002
        return variogram, [
            Task("fit", space_time.fit, (variogram, own, sphere, *weights), seconds=seconds)
            for own in candidates
        ]

    @property
    def _validates_by_folds(self) -> bool:
        return self._settings.has_time or self._terms is not None

    def validation_layout(self, budget: Budget) -> TiledArray:
        count = size = len(self._samples)
        if not self._validates_by_folds:
            # A run of rows lies all over the map, so each task pays for a search of all samples.
            size = min(max(int(1 / self._sizing.seconds_each()), count // 16, 1), count)
        layout = budget.tiled(("sample",), (count,), (size,))
        return replace(layout, attributes=self._samples.located_by)

    def validation(
        self, arrays: Mapping[str, TiledArray], how: Reporting, inputs: Inputs
    ) -> Validation:
        layout = arrays["validation/prediction"]
        (count,), (size,) = layout.shape, layout.chunks
        calibration, periods = None, self._periods(inputs)
        shared: tuple[Any, ...]
        if self._validates_by_folds:
            parts = self._folds()
            calibration = (
                Task("calibration", folds.calibrate, (how.level, *parts)) if self._terms else None
            )
            function: Any = folds.validation_tile
            shared, seconds_each = (self._raw, how, calibration, periods.which, *parts), 1e-6
        else:
            function, seconds_each = validate_tile, self._sizing.seconds_each()
            shared = self.predictor(None), self.whole.transform, how, self._raw
        sums = total(
            [
                Task(
                    "validation",
                    function,
                    (start, min(start + size, count), *shared),
                    owns=Chunk(tuple(arrays), (index,), (size,)),
                    seconds=TILE_OVERHEAD + seconds_each * layout.size_of((index,)),
                )
                for index, start in enumerate(range(0, count, size))
            ]
        )
        if not self._validates_by_folds:
            return Validation(sums)
        described = Task("periods", folds.describe, (sums, how.level, periods.labels, calibration))
        return Validation(sums, calibration, [described])

    def _folds(self) -> list[Task]:
        """Tasks that each predict a group of sites, with all that is fitted fitted without them."""
        settings, samples, sizing = self._settings, self._samples, self._sizing
        sites = len(np.unique(samples.sites)) if settings.leave_out == "site" else len(samples)
        refits = checks.needs_fit(settings) or isinstance(self.whole.transform, Task)
        count = min(settings.validation.folds, sites) if refits and sites > 1 else 0
        wanted = min(sites, _MOST_REFITS_OF_A_GAM) if self._terms else -(-len(samples) // 5000)
        groups = max(count, 1) * -(-min(wanted, sites) // max(count, 1))
        seconds = sizing.model_seconds + sizing.seconds_each() * len(samples) / groups
        seconds += (0.03 + 1e-4 * len(samples) * any(self._terms.carried)) if self._terms else 0

        tasks = []
        for fold in range(max(count, 1)):
            fitted = self.whole
            if count:
                rest = Task(
                    "rest", folds.without, (self._raw, fold, count), saved=False, seconds=0.001
                )
                fitted = self._fitted(rest, settings.covariance.jitter)
            shared = (
                self._raw,
                fitted.transform,
                self._terms,
                self._mean,
                fitted.model,
                sizing.neighborhood,
            )
            tasks += [
                Task("left out", folds.predict_group, (group, groups, *shared), seconds=seconds)
                for group in range(fold, min(groups, sites), max(count, 1))
            ]
        return tasks

    def _periods(self, inputs: Inputs) -> folds.Periods:
        clock, times, asked = (
            self._samples.clock,
            self._samples.times,
            self._settings.validation.period,
        )
        if not clock or times is None:
            return folds.Periods(None, None)
        if not clock.unit and asked in ("month", "year"):
            raise inputs.error(f'validate.period = "{asked}" needs dates in {clock.column}.')
        steps, step = np.unique(times, return_inverse=True)
        for period in [asked] if asked else ["time", "month", "year"][: 3 if clock.unit else 1]:
            starts = steps
            if period != "time":
                dates = clock.dates(steps).astype(f"M8[{period[0].upper()}]").astype("M8[s]")
                starts = clock.count(dates)
            labels, which = np.unique(starts, return_inverse=True)
            if asked or len(labels) <= _MOST_PERIODS:
                return folds.Periods(which[step], clock.variable(labels, ("time",)))
        return folds.Periods(None, None)
