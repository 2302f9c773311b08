"""The last task of a BTG job: the posterior in figures, scores and warnings."""

from collections.abc import Iterator, Mapping

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.kinds.mapping.sample_doubts import Origin, about_outliers
from sthpc.kinds.mapping.scoring import about_scores
from sthpc.kinds.mapping.unsampled import about_unsampled
from sthpc.methods.btg.parameters import LEVELS, Parameters
from sthpc.methods.btg.posterior import MOST_EFFORT, Posterior
from sthpc.methods.samples import Samples

_FEWEST_EFFECTIVE_DRAWS = 50
_LARGEST_QUIET_ERROR = 0.003


def summarize(
    samples: Samples,
    origin: Origin,
    level: float,
    posterior: Posterior,
    parameters: Parameters,
    predicted: Mapping[str, float],
    left_out: Mapping[str, float] | None,
    distributions: Summary | None,
) -> Summary:
    summary = _about_parameters(parameters) | _about_integration(posterior)
    summary |= distributions or Summary()
    summary |= about_scores(predicted, left_out, "leave-one-out", level)
    if left_out:
        square = summary.variables["loo_rmse"].values ** 2
        outliers = about_outliers(left_out, samples, origin, is_transformed=True)
        summary |= Summary({"loo_mean_square_residual": Variable(square)}, warnings=outliers)
    return summary | Summary(warnings=tuple(_map_warnings(predicted)))


def _about_parameters(parameters: Parameters) -> Summary:
    variables = {"posterior/probability": Variable(LEVELS, ("probability",))}
    words = []
    for name, (mean, deviation, quantiles) in parameters.marginals.items():
        variables[f"{name}_mean"] = Variable(mean)
        variables[f"{name}_sd"] = Variable(deviation)
        variables[f"{name}_map"] = Variable(parameters.most_probable[name])
        variables[f"posterior/{name}"] = Variable(quantiles, ("probability",))
        if deviation:
            words.append(f"{name} {mean:.3g} (sd {deviation:.2g})")
        elif name != "nugget" or mean:
            words.append(f"{name} {mean:.4g}")
    most = []
    remarks = []
    for name, value in parameters.most_probable.items():
        if name in parameters.without_maximum:
            end = "infinity" if value == np.inf else f"{value:g}"
            remarks.append(f"the likelihood has no maximum in {name}, and rises toward {end}")
        elif value:
            most.append(f"{name} {value:.4g}")
    line = "; ".join(filter(None, [", ".join(most), *remarks]))
    return Summary(variables, lines={"Posterior": ", ".join(words), "Most probable": line})


def _about_integration(posterior: Posterior) -> Summary:
    fine, _, small, error, _ = posterior
    effective = fine.effective_size
    variables = {"integration_error": Variable(error), "effective_sample_size": Variable(effective)}
    *thetas, nugget = np.repeat(small.theta.T, small.powers.shape[1], axis=1)
    nodes = {"lambda": small.powers.ravel(), "weight": small.weights.ravel(), "nugget": nugget}
    nodes |= {f"theta{number}": values for number, values in enumerate(thetas, 1)}
    variables |= {f"nodes/{name}": Variable(values, ("node",)) for name, values in nodes.items()}

    warnings = []
    if posterior.is_drawn:
        line = f"{len(fine.theta):,} draws from the prior, worth {effective:.3g} from the posterior"
        if effective < _FEWEST_EFFECTIVE_DRAWS:
            warnings.append(
                f"The effective sample size is {effective:.3g}, so results depend on the seed. "
                "Remove integration.draws, and the nodes go where the posterior is."
            )
    else:
        line = f"{small.powers.size:,} nodes; probabilities are within about {error:.1g}"
        if error > _LARGEST_QUIET_ERROR:
            warnings.append(
                f"The integration's error is about {error:.1g} in a probability: the posterior is "
                f"hard to cover. Set integration.effort = {_more_effort(posterior)} for more "
                "nodes, narrow the spans in [prior], or fix a parameter."
            )
    return Summary(variables, lines={"Integration": line}, warnings=tuple(warnings))


def _more_effort(posterior: Posterior) -> int:
    """The error falls about as the root of the effort."""
    wanted = posterior.effort * (posterior.error / _LARGEST_QUIET_ERROR) ** 2
    return int(min(2 ** np.ceil(np.log2(2 * wanted)), MOST_EFFORT))


def _map_warnings(sums: Mapping[str, float]) -> Iterator[str]:
    if sums["missing_input"]:
        yield f"{sums['missing_input']:,} targets lack a coordinate or covariate. See `flag`."
    yield from about_unsampled(sums)
    if count := sums["quantile_in_lost_mass"]:
        yield (
            f"At {count:,} targets a quantile falls in the mass that Box-Cox cannot reach, and "
            "is given as the end of the range. See `flag` and `lost_mass`, or set "
            "predictive.renormalize = true."
        )
    if count := sums["cut_at_range"]:
        yield f"At {count:,} targets the interval is cut at the range of z, and so covers less."


def summarize_constant(level: float, predicted: Mapping[str, float]) -> Summary:
    warnings = tuple(_map_warnings(predicted))
    return about_scores(predicted, None, "", level) | Summary(warnings=warnings)
