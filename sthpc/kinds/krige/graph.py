"""The tasks that lead up to a kriging job's predictions.

samples -> transform -> GAM -> field -> variogram -> fits -> model -> kriging

The field is what gets kriged. Validation by folds repeats the chain without each fold's samples.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from sthpc.engine.plan import Task, given
from sthpc.kinds.krige import additive, checks, folds, likelihood, model, space_time
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.krige.sizing import Sizing
from sthpc.kinds.krige.summary import describe_model
from sthpc.kinds.mapping.observations import Observations
from sthpc.methods.arrays import Plain
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.trend.box_cox import BoxCox, geometric_mean

_DIRECTIONS = 6


class Fitted(NamedTuple):
    transform: Task | Plain | None
    gam: Task | None
    field: Task
    variogram: Task
    model: Task


class Graph:
    def __init__(
        self, settings: Settings, samples: Observations, sizing: Sizing, carried: Sequence[str]
    ) -> None:
        self._settings, self._samples, self._sizing = settings, samples, sizing
        trend, sphere = settings.trend, samples.frame.sphere
        raw = {"places": samples.coordinates, "values": samples.values}
        raw |= {"covariates": samples.covariates, "sites": None}  # type: ignore[dict-item]
        self.raw = given(
            "samples", raw | ({"sites": samples.sites} if settings.leave_out == "site" else {})
        )
        self.terms = None
        if trend.model == "gam":
            is_carried = tuple(name in carried for name in trend.columns)
            self.terms = additive.Terms(
                sphere, trend.degree, len(trend.linear), trend.knots, is_carried
            )
        known = trend.mean
        if known is not None and settings.transform:
            known -= BoxCox(**self._transform(self.raw)).origin  # type: ignore[arg-type]
        self.mean = model.Mean(sphere, 0 if self.terms else trend.degree, known)
        self._prepare = space_time.prepare if settings.has_time else model.prepare
        self.whole = self.fitted(self.raw, settings.covariance.jitter)

    def predictor(self, calibration: Task | None) -> Task:
        whole, seconds = self.whole, self._sizing.model_seconds
        arguments = whole.field, self.mean, whole.model, self._sizing.neighborhood
        kriging = Task("kriging", self._prepare, arguments, saved=False, seconds=seconds)
        if not self.terms:
            return kriging
        parts = kriging, self.raw, whole.gam, self.terms, self._networks(), calibration
        return Task("predictor", additive.with_trend, parts, saved=False, seconds=0.005)

    def descriptions(self) -> list[Task]:
        """The first is that of the covariance."""
        whole, clock = self.whole, self._samples.clock
        arguments = whole.model, whole.variogram, self._samples.frame.distance_unit
        found = [Task("description", describe_model, arguments, seconds=0.002)]
        if clock:
            found = [Task("description", space_time.describe, (*arguments, clock.lag_attributes))]
        if self.terms:
            names = [
                f"{name} ({clock.unit} since {clock.origin})"
                if clock and clock.unit and name == clock.column
                else name
                for name in self._settings.trend.columns
            ]
            times = clock and clock.variable(np.unique(self._samples.coordinates[:, 2]), ("time",))
            about = self.raw, whole.field, whole.gam, self.terms, self._networks(), names, times
            found.append(Task("effects", additive.describe, about))
        return found

    def _networks(self) -> Task | None:
        if not (self.terms and any(self.terms.carried)):
            return None
        arguments = self.raw, self.whole.gam, self.terms
        return Task("network", additive.tune, arguments, seconds=1e-4 * len(self._samples))

    def fitted(self, raw: Task, jitter: float | None) -> Fitted:
        transform, gam = self._transform(raw), None
        field = Task("field", model.transformed, (raw, transform), saved=False, seconds=0.001)
        if self.terms:
            seconds = 0.02 + 2e-5 * len(self._samples)
            gam = Task("gam", additive.fit, (field, self.terms), seconds=seconds)
            arguments = field, gam, self.terms
            field = Task("residuals", additive.residuals, arguments, saved=False, seconds=0.005)
        if self._settings.has_time:
            variogram, fits, choose = *self._in_space_and_time(field), space_time.choose
        else:
            variogram, fits, choose = *self._in_space(field), model.choose
        choice = field, self._sizing.neighbors, jitter, *fits
        if raw is not self.raw:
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
        arguments = field, self.mean, directions, bins.cutoff, bins.bins, bins.max_pairs
        seconds = max(2e-8 * min(count**2 / 4, 4 * bins.max_pairs), 0.002)
        sphere = self.mean.sphere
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
                likelihood.maximized(field, self.mean, *own, asked.nugget, *sizes) for own in pairs
            ]
        if len(fits) > 1:
            seconds = 0.02 + 2e-6 * count
            fits = [
                Task("score", model.score, (f, field, self.mean), seconds=seconds) for f in fits
            ]
        return variogram, fits

    def _in_space_and_time(self, field: Task) -> tuple[Task, Sequence[Any]]:
        asked, sphere = self._settings.variogram, self.mean.sphere
        bins = asked.model_dump(include={"cutoff", "bins", "time_step", "time_lags", "max_pairs"})
        arguments, seconds = (field, self.mean, bins), min(1e-5 * len(self._samples), 1)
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
