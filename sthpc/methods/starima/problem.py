"""What all candidate models of a series share: the data, the weights, and how to fit."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.gaps import Gaps
from sthpc.methods.starima.intervention import INTERVENTION
from sthpc.methods.starima.levels import Centering
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.parameters import Parameters
from sthpc.methods.starima.transfer import Transfer
from sthpc.methods.starima.weights import Weights


class Differencing(NamedTuple):
    """These fields of a `Starima`."""

    difference: int = 0
    seasonal_difference: int = 0
    period: int = 1


@dataclass(frozen=True)
class FitOptions:
    """`centered`, `correlated` and `has_gaps` are as in `StarimaFit`."""

    differencing: Differencing = Differencing()  # noqa: RUF009 - it is a tuple
    centered: bool = True
    correlated: bool | None = None
    shift_by_site: bool = False
    has_gaps: bool = False


@dataclass(frozen=True)
class Series:
    """The output `z`, and its inputs at the same times. Some inputs have a `future` too."""

    z: Floats
    inputs: Inputs
    future: Inputs = field(default_factory=dict)


class Refit(NamedTuple):
    """A model, and its series with the expected value in each gap."""

    model: Starima
    z: Floats


@dataclass(frozen=True)
class Problem:
    series: Series
    weights: Weights
    options: FitOptions

    @property
    def z(self) -> Floats:
        return self.series.z

    @property
    def inputs(self) -> Inputs:
        return self.series.inputs

    def until(self, end: int) -> "Problem":
        """With the first `end` times alone."""
        inputs = {name: values[:end] for name, values in self.inputs.items()}
        return replace(self, series=Series(self.z[:end], inputs))

    def of_input(self, name: str) -> "Problem":
        """That of modelling one of the inputs."""
        return replace(self, series=Series(self.inputs[name], {}))

    def of_common_input(self, name: str) -> "Problem":
        """The same, for one that is equal at all sites, and so is a single series."""
        return Problem(Series(self.inputs[name][:, :1], {}), Weights([]), self.options)

    def with_input(self, name: str, values: Floats) -> "Problem":
        everywhere = np.broadcast_to(values, self.z.shape).copy()
        return replace(self, series=replace(self.series, inputs={**self.inputs, name: everywhere}))

    def continued_inputs(self) -> Inputs:
        """With their future, as far as it is known."""
        future = self.series.future.items()
        return {**self.inputs, **{name: np.vstack([self.inputs[name], x]) for name, x in future}}

    def drawn(self, parameters: Parameters) -> "Problem":
        """With the missing values drawn at random from this model, given the others."""
        if not self.options.has_gaps:
            return self
        fit = self.fit(parameters)
        deviation = next(Gaps(fit.model, np.isnan(self.z)).deviations(1))
        return replace(self, series=replace(self.series, z=fit.completed + deviation))

    def of_noise(self, parameters: Parameters) -> "Problem":
        """That of modelling the series less these transfers, which is differenced already."""
        with_its_season = self.model(replace(parameters, waves=None))
        noise = with_its_season.noise(self.drawn(parameters).z, self.inputs)
        differencing = Differencing(period=self.options.differencing.period)
        options = replace(self.options, differencing=differencing, has_gaps=False)
        return Problem(Series(noise, {}), self.weights, options)

    def centering(self, waves: int = 0) -> Centering:
        return Centering(self.options.centered, waves, self.options.differencing.period)

    def prepared(self, waves: int = 0) -> Floats:
        """The series differenced, and centred if it is to be."""
        return self.centering(waves).removed_from(self.model(Parameters()).differenced(self.z))

    def model(self, parameters: Parameters) -> Starima:
        transfers = {}
        for name, one in parameters.transfers.items():
            process = self.model(one.process) if one.process else None
            site_omega = one.links.matrices(self.weights.sites) if one.links else {}
            transfers[name] = Transfer(one.omega, one.delta, process, one.gains, site_omega)
        return Starima(
            self.weights,
            parameters.phi,
            parameters.theta,
            parameters.sigma,
            parameters.mean,
            *self.options.differencing,
            transfers,
            seasonal_phi=parameters.seasonal_phi,
            seasonal_theta=parameters.seasonal_theta,
            waves=parameters.waves,
        )

    def fit(self, start: Parameters, first: int = 0) -> StarimaFit:
        """The sum of squares begins at the time `first`, or as soon as it can."""
        has_site_shifts = self.options.shift_by_site and INTERVENTION in start.transfers
        return StarimaFit(
            self.model(start),
            self.z,
            {name: self.inputs[name] for name in start.transfers},
            centered=self.options.centered,
            by_site=INTERVENTION if has_site_shifts else None,
            correlated=self.options.correlated,
            first=first,
            has_gaps=self.options.has_gaps,
        )

    def refit(self, start: Parameters) -> Refit:
        """With its inputs' own models fitted again too, and the errors' covariance of each."""
        fit = self.fit(start)
        model, z = fit.model, fit.completed
        del fit  # its arrays are large
        transfers = dict(model.transfers)
        for name, transfer in start.transfers.items():
            if transfer.process:
                process = self.of_input(name).fit(transfer.process).model
                transfers[name] = replace(transfers[name], process=process)
        # A new mean of an input moves that of the noise.
        model = replace(model, transfers=transfers, mean=0.0, waves=None)
        mean, waves = self.centering(start.season.waves).fitted_to(model.noise(z, self.inputs))
        return Refit(replace(model, mean=mean, waves=waves), z)
