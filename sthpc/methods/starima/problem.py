"""What all candidate models of a series share: the data, the weights, and how to fit."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.intervention import INTERVENTION
from sthpc.methods.starima.least_squares import site_means
from sthpc.methods.starima.model import Inputs, Starima, Transfer
from sthpc.methods.starima.parameters import Parameters
from sthpc.methods.starima.weights import Weights


class Differencing(NamedTuple):
    """These fields of a `Starima`."""

    difference: int = 0
    seasonal_difference: int = 0
    period: int = 1


NO_DIFFERENCING = Differencing()


@dataclass(frozen=True)
class FitOptions:
    """`centered` and `correlated` are as in `StarimaFit`."""

    differencing: Differencing = NO_DIFFERENCING
    centered: bool = True
    correlated: bool | None = None
    shift_by_site: bool = False


@dataclass(frozen=True)
class Series:
    """The output `z`, and its inputs at the same times."""

    z: Floats
    inputs: Inputs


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

    def of_noise(self, parameters: Parameters) -> "Problem":
        """That of modelling the series less these transfers, which is differenced already."""
        noise = self.model(parameters).noise(self.z, self.inputs)
        options = replace(self.options, differencing=NO_DIFFERENCING)
        return Problem(Series(noise, {}), self.weights, options)

    def prepared(self) -> Floats:
        """The series differenced, and centred if it is to be."""
        differenced = self.model(Parameters()).differenced(self.z)
        return differenced - site_means(differenced, self.options.centered)

    def model(self, parameters: Parameters) -> Starima:
        transfers = {}
        for name, transfer in parameters.transfers.items():
            process = self.model(transfer.process) if transfer.process else None
            transfers[name] = Transfer(transfer.omega, transfer.delta, process, transfer.gains)
        return Starima(
            self.weights,
            parameters.phi,
            parameters.theta,
            parameters.sigma,
            parameters.mean,
            *self.options.differencing,
            transfers,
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
        )

    def refit(self, start: Parameters) -> Starima:
        """With its inputs' own models fitted again too, and the errors' covariance of each."""
        model = self.fit(start).model
        transfers = dict(model.transfers)
        for name, transfer in start.transfers.items():
            if transfer.process:
                process = self.of_input(name).fit(transfer.process).model
                transfers[name] = replace(transfers[name], process=process)
        # A new mean of an input moves that of the noise.
        model = replace(model, transfers=transfers, mean=0.0)
        noise = model.noise(self.z, self.inputs)
        return replace(model, mean=site_means(noise, self.options.centered))
