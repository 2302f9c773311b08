"""A BTG model fitted in one process: the steps that a job spreads over its workers, in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.btg import estimates, posterior
from sthpc.methods.btg.mixture import Mixture
from sthpc.methods.btg.prior import Prior, Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.rules import Predictor, leave_each_out, left_out_mixture
from sthpc.methods.kriging.problem import Samples


def _at_once(name: str, cost: float, function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


class Btg:
    """The posterior of the samples under a prior, and the predictions that follow from it.

    The trend is a polynomial of `degree`, plus the samples' covariates and the
    `covariate_functions` of (x, y). With `draws`, integration is by so many seeded draws from the
    prior. Results are held to `z_range`, which a transformation of your own needs.
    """

    def __init__(
        self,
        samples: Samples,
        prior: Prior | None = None,
        *,
        degree: int = 0,
        covariate_functions: Sequence[Callable[[Floats, Floats], Floats]] = (),
        sphere: bool = False,
        shift: float = 0.0,
        z_range: Span | None = None,
        renormalize: bool = False,
        draws: int | None = None,
        seed: int = 0,
    ) -> None:
        prior = prior or Prior()
        if prior.transformation and not z_range:
            raise InputError(
                "With a transformation of your own, give the z_range on which it holds."
            )
        self._functions, self._options = covariate_functions, (z_range, renormalize)
        samples = replace(samples, covariates=self._covariates(samples.places, samples.covariates))
        self._problem = problem = Problem(samples, prior, degree, sphere, shift)
        if draws:
            found = posterior.by_draws(_at_once, problem, draws, seed)
        else:
            found = posterior.by_scans(_at_once, problem, z_range if prior.transformation else None)
        self._fine, self._wide = found["fine"], found["wide"]
        self.integration_error = found["error"]
        self.effective_sample_size = self._fine.effective_size
        self._predictor = Predictor(problem, found["small"], *self._options)

    def predict(self, places: Floats, covariates: Floats | None = None) -> Mixture:
        return self._predictor.at(places, self._covariates(places, covariates))

    def leave_out(self) -> Mixture:
        """Each sample's distribution given the others, with the posterior of those others."""
        laws = leave_each_out(self._problem, self._wide)
        if np.isnan(laws).any():
            raise InputError(
                "A sample alone determines a term of the trend, so it cannot be left out."
            )
        return left_out_mixture(self._problem, self._wide, laws, *self._options)

    def posterior_means(self) -> dict[str, float]:
        return {
            name: own[0] for name, own in estimates.marginals(self._problem, self._fine).items()
        }

    def most_probable(self) -> dict[str, float]:
        return estimates.most_probable(self._problem, self._fine)

    def _covariates(self, places: Floats, given: Floats | None) -> Floats | None:
        columns = [function(*np.transpose(places)) for function in self._functions]
        columns += [] if given is None else [given]
        return np.column_stack(columns) if columns else None
