"""A BTG model fitted in one process: the steps that a job spreads over its workers, in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.btg import parameters, posterior
from sthpc.methods.btg.mixture import Mixture
from sthpc.methods.btg.prior import Prior, Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.rules import Predictor, leave_each_out, left_out_mixture
from sthpc.methods.domain import Domain
from sthpc.methods.samples import Samples, Targets
from sthpc.methods.steps import at_once, value_of


class Btg:
    """The posterior of the samples under a prior, and the predictions that follow from it.

    Parameters
    ----------
    samples
        At places (x, y). Under Box-Cox, each value plus the `shift` must be above 0.
    prior
        By default, `Prior()`.
    degree
        Of a polynomial trend in x and y. The samples' covariates join it.
    covariate_functions
        Further covariates, each a function of the arrays x and y.
    sphere
        Whether places are longitude and latitude in degrees, with great circles in km between.
    shift
        Added to the values before they are transformed, in their unit.
    z_range
        The lowest and highest result, in the values' unit. A `Transformation` needs one.
    renormalize
        Whether to share out the mass that the transformation cannot reach.
    draws, seed
        Integrate by so many seeded draws from the prior, and not where the posterior lies.

    Examples
    --------
    >>> samples = Samples([[0, 0], [2, 0], [0, 2], [2, 2], [5, 5]], [1.0, 2.0, 4.0, 3.0, 9.0])
    >>> model = Btg(samples, Prior(power=0, theta=[(0.5, 0.5), (1, 1)]))
    >>> median, lower, upper = model.predict([[1, 1], [5, 5]]).interval(0.9)
    >>> bool(lower[0] < median[0] < upper[0]), round(float(median[1]), 6)
    (True, 9.0)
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
        self._functions = covariate_functions
        self._options = z_range, renormalize
        samples = samples.within(Domain(sphere))
        samples = replace(samples, covariates=self._covariates(samples.places, samples.covariates))
        self._problem = problem = Problem(samples, prior, degree, shift)
        if draws:
            found = posterior.by_draws(at_once, problem, len(samples), draws, seed)
        else:
            held_to = z_range if prior.transformation else None
            found = posterior.by_scans(at_once, problem, len(samples), held_to)
        self._posterior = value_of(found)
        self.integration_error = self._posterior.error
        self.effective_sample_size = self._posterior.fine.effective_size
        self._predictor = Predictor(problem, self._posterior.small, *self._options)

    def predict(self, places: Floats, covariates: Floats | None = None) -> Mixture:
        """The distributions at rows of (x, y), with a row of the samples' covariates for each."""
        covariates = self._covariates(places, covariates)
        return self._predictor.at(Targets.checked(places, covariates, self._problem.domain))

    def leave_out(self) -> Mixture:
        """Each sample's distribution given the others, with the posterior of those others."""
        laws = leave_each_out(self._problem, self._posterior.wide)
        if np.isnan(laws).any():
            raise InputError(
                "A sample alone determines a term of the trend, so it cannot be left out."
            )
        return left_out_mixture(self._problem, self._posterior.wide, laws, *self._options)

    def posterior_means(self) -> dict[str, float]:
        """Of lambda, each theta and the nugget, by name."""
        marginals = parameters.marginals(self._problem, self._posterior.fine)
        return {name: marginal.mean for name, marginal in marginals.items()}

    def most_probable(self) -> dict[str, float]:
        """The same parameters where the likelihood is highest, within the prior's spans."""
        return parameters.most_probable(self._problem, self._posterior.fine)

    def _covariates(self, places: Floats, given: Floats | None) -> Floats | None:
        columns = [function(*np.transpose(places)) for function in self._functions]
        if given is not None:
            columns.append(given)
        return np.column_stack(columns) if columns else None
