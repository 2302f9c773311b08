"""The variables and lines that describe an input and its transfer."""

from collections.abc import Sequence

import numpy as np

from sthpc._text import counted, p_text
from sthpc.engine.results import Summary, Variable
from sthpc.kinds.starima.summary.wording import LAGS
from sthpc.methods.starima.assessment import CrossCheck
from sthpc.methods.starima.diagnostics import LEVEL
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.identification import CrossCorrelations
from sthpc.methods.starima.selection import Choice
from sthpc.methods.starima.site_gains import SiteGains, site_gains


def describe_input(name: str, process: Choice, crossed: CrossCorrelations) -> Summary:
    variables = {
        "cross_correlation": Variable(crossed.correlation, LAGS),
        "band": Variable(crossed.band, LAGS),
        "impulse_weight": Variable(crossed.impulse_weight, LAGS),
        "impulse_weight_se": Variable(crossed.impulse_weight_error, LAGS),
        "time_lag": Variable(np.arange(-crossed.lags, crossed.lags + 1), ("time_lag",)),
        "space_lag": Variable(np.arange(crossed.correlation.shape[1]), ("space_lag",)),
    }
    line = process.best.orders_text
    if coefficients := [*process.best.phi.values(), *process.best.theta.values()]:
        line += ": " + ", ".join(f"{value:.3g}" for value in coefficients)
    in_group = {f"inputs/{name}/{key}": variable for key, variable in variables.items()}
    return Summary(in_group, lines={f"Model of {name}": line})


def describe_transfer(
    fit: StarimaFit, name: str, check: CrossCheck, sites: Sequence[str]
) -> Summary:
    transfer = fit.plain_model.transfers[name]
    gains = site_gains(fit.plain_model, name)
    variables = {
        "cross_p": Variable(check.p),
        "site_cross_p": Variable(check.by_site, ("site",)),
        "site_gain": Variable(gains.gain, ("site",), {"long_name": f"lasting effect of {name}"}),
        "site_delay": Variable(gains.delay, ("site",)),
    }
    shape = f"has a delay of {transfer.delay}"
    if transfer.site_omega:
        variables |= _links(fit, name, sites)
        shape = _by_site(gains, len(transfer.links.lags))

    verdict = (
        "misses some of its effect" if check.p < LEVEL else "leaves none of it in the residuals"
    )
    line = f"{shape}, and {verdict} ({p_text(check.p)})"
    warnings = []
    if check.at_any_site < LEVEL and len(sites) > 1:
        line += f", most clearly at site {sites[int(check.by_site.argmin())]}"
        if not transfer.site_omega:
            warnings.append(
                f"One transfer for all sites leaves some of the effect of {name} in the residuals. "
                'If its gain or delay may differ between sites, set gains = "site" for it.'
            )
    in_group = {f"inputs/{name}/{key}": variable for key, variable in variables.items()}
    return Summary(in_group, lines={f"Transfer of {name}": line}, warnings=tuple(warnings))


def _by_site(gains: SiteGains, links: int) -> str:
    least, most = np.nanmin(gains.delay), np.nanmax(gains.delay)
    delays = f"a delay of {least:g}" if least == most else f"delays of {least:g} to {most:g}"
    text = (
        f"is each site's own, over {counted(links, 'link')}: gains of {gains.gain.min():.3g} to "
        f"{gains.gain.max():.3g}, with {delays}"
    )
    if unmoved := np.count_nonzero(np.isnan(gains.delay)):
        text += f" ({counted(int(unmoved), 'site')} with no clear effect)"
    return text


def _links(fit: StarimaFit, name: str, sites: Sequence[str]) -> dict[str, Variable]:
    links = fit.plain_model.transfers[name].links
    errors = np.sqrt(fit.link_variances()[name])
    order = np.lexsort((links.sources, links.lags, links.sites))
    names = np.array(sites, object)
    columns = {
        "link_site": names[links.sites[order]].tolist(),
        "link_source": names[links.sources[order]].tolist(),
        "link_lag": links.lags[order],
        "link_omega": links.omega[order],
        "link_omega_se": errors[order],
    }
    return {key: Variable(values, ("link",)) for key, values in columns.items()}
