"""From a job's settings and its series to what the search for a model is given.

Terms that the series cannot tell apart are left out of the search, or refused if the job names
them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sthpc.errors import InputError
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.starima.settings import Input, Model, Settings
from sthpc.methods.starima import seasons
from sthpc.methods.starima.aliasing import check_inputs, repeated_orders
from sthpc.methods.starima.intervention import INTERVENTION
from sthpc.methods.starima.levels import count_of_waves
from sthpc.methods.starima.links import Links
from sthpc.methods.starima.operators import Term
from sthpc.methods.starima.parameters import (
    NO_SEASON,
    NoiseTerms,
    Parameters,
    Season,
    TransferParameters,
    terms_up_to,
)
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.specification import InputSpecification, Specification

_FEWEST_CYCLES_FOR_A_MEAN = 2


def as_given(settings: Settings, max_order: int) -> Specification:
    """With no seasons but those that the job names, and with common gains."""
    model = settings.model
    return Specification(
        max_order,
        settings.identify.max_ar,
        settings.identify.max_ma,
        noise=model.terms,
        inputs=[InputSpecification(one.name, one.terms, one.transfer) for one in settings.inputs],
        shift=settings.intervention.shift if settings.intervention else None,
        seasons=[_given_factors(model)],
        period=model.period or 1,
    )


def with_period_found(settings: Settings, problem: Problem) -> Settings:
    """If the job leaves its model to sthpc, and the series has a clear season."""
    model = settings.model
    if model.period or model.terms or model.gives_factors:
        return settings
    period = seasons.find_period(problem.model(Parameters()).differenced(problem.z))
    return settings.model_copy(update={"model": model.model_copy(update={"period": period})})


def specify(settings: Settings, problem: Problem, inputs: Inputs) -> Specification:
    given = as_given(settings, problem.weights.order)
    model = settings.model
    repeated = repeated_orders(problem, problem.z)
    named = {"model": _terms_of(model.terms), "model.seasonal_ar": given.seasons[0].phi}
    named["model.seasonal_ma"] = given.seasons[0].theta
    for key, terms in named.items():
        _refuse_repeats(terms, repeated, key, "the series", inputs)
    _refuse_seasons_twice(model, given.seasons[0], inputs)

    its_seasons = _seasons(model, problem, list(repeated), inputs)
    _check_inputs(given, its_seasons, problem, inputs)
    return replace(
        given,
        inputs=[
            _specify_input(asked, f"inputs[{number}]", model, problem, inputs)
            for number, asked in enumerate(settings.inputs, 1)
        ],
        seasons=its_seasons,
        repeated_orders=list(repeated),
        has_gaps=problem.options.has_gaps,
    )


def without_seasons_searched(specification: Specification, settings: Settings) -> Specification:
    return replace(
        specification,
        inputs=[series._replace(seasons=[NO_SEASON]) for series in specification.inputs],
        seasons=[_given_factors(settings.model)],
        period=settings.model.period or 1,
    )


def _specify_input(
    asked: Input, key: str, model: Model, problem: Problem, inputs: Inputs
) -> InputSpecification:
    values = problem.inputs[asked.name]
    repeated = repeated_orders(problem, values)
    transfer = asked.transfer
    named = [*_terms_of(asked.terms), *(transfer.delta if transfer else ())]
    _refuse_repeats(named, repeated, key, asked.name, inputs)
    gains = asked.gains or ("common" if transfer or problem.weights.sites == 1 else None)
    if transfer and gains == "site":
        _refuse_repeats(transfer.omega, repeated, key, asked.name, inputs)
        links = Links.of_terms(problem.weights, transfer.omega)
        transfer = replace(transfer, omega={}, links=links)

    first_site = np.broadcast_to(values[:, :1], values.shape)
    is_common = problem.weights.sites > 1 and np.array_equal(values, first_site, equal_nan=True)
    own_seasons: Sequence[Season] = [NO_SEASON]
    if model.period and not asked.terms:
        left_open = Model(period=model.period, seasonal_difference=model.seasonal_difference)
        without = [1] if is_common else list(repeated)
        own_seasons = _seasons(left_open, problem, without, inputs)
    return InputSpecification(
        asked.name,
        asked.terms,
        transfer,
        gains,
        own_seasons,
        list(repeated),
        is_common,
        has_gaps=bool(np.isnan(values).any()),
    )


def _seasons(
    model: Model, problem: Problem, repeated: Sequence[int], inputs: Inputs
) -> list[Season]:
    """`period` alone makes all seasonal terms candidates."""
    period = model.period
    if not period:
        return [NO_SEASON]
    cycles = (len(problem.z) - problem.model(Parameters()).lost) / period
    if cycles < _FEWEST_CYCLES_FOR_A_MEAN and not model.seasonal_difference:
        raise inputs.error(
            f"the series has {len(problem.z):,} times, which is under two periods of {period}. "
            "Remove model.period."
        )
    # With its orders and a seasonal difference, a job has said all there is to say.
    is_complete = model.gives_factors or bool(model.terms and model.seasonal_difference)
    has_seasonal_lags = any(lag >= period for lag, _ in _terms_of(model.terms))
    factors = [_given_factors(model)]
    if not (is_complete or has_seasonal_lags):
        has_neighbors = problem.weights.order > 0 and 1 not in repeated
        factors = seasons.factor_candidates(cycles, has_neighbors)

    waves = [count_of_waves(model.harmonics or 0, period)]
    if model.harmonics is None and model.mean == "seasonal":
        waves = seasons.wave_candidates(cycles, period)[1:]
    elif model.harmonics is None and not (model.mean or is_complete or model.seasonal_difference):
        waves = seasons.wave_candidates(cycles, period)
    return seasons.combined(factors, waves)


def _given_factors(model: Model) -> Season:
    if not (model.seasonal_ar or model.seasonal_ma):
        return NO_SEASON
    return Season(terms_up_to(model.seasonal_ar or []), terms_up_to(model.seasonal_ma or []))


def _terms_of(noise: NoiseTerms | None) -> list[Term]:
    return [*noise.phi, *noise.theta] if noise else []


def _refuse_repeats(
    terms: Iterable[Term], repeated: Mapping[int, list[int]], key: str, name: str, inputs: Inputs
) -> None:
    for lag, order in terms:
        if order not in repeated:
            continue
        reason = f"{name} has nothing at that order"
        if lower := " and ".join(map(str, repeated[order])):
            reason = f"for {name}, spatial order {order} has the same values as {lower}"
        raise inputs.error(
            f"{key} has the term [{lag}, {order}], which cannot be estimated: {reason}. "
            "Leave that order out."
        )


def _refuse_seasons_twice(model: Model, season: Season, inputs: Inputs) -> None:
    if not (model.terms and model.period):
        return
    sides = {"ar": (model.terms.phi, season.phi), "ma": (model.terms.theta, season.theta)}
    for side, (plain, seasonal) in sides.items():
        for lag, order in seasonal:
            if (lag * model.period, order) in plain:
                raise inputs.error(
                    f"the term [{lag * model.period}, {order}] of model.{side}_terms is in "
                    f"model.seasonal_{side} too, and the two cannot be told apart. Remove one."
                )


def _check_inputs(
    given: Specification, its_seasons: Sequence[Season], problem: Problem, inputs: Inputs
) -> None:
    """Where a transfer is still to be chosen, the input itself stands for it."""
    itself = TransferParameters({(0, 0): 0.0})
    transfers = {INTERVENTION: itself} if given.shift else {}
    transfers |= {series.name: series.transfer or itself for series in given.inputs}
    least = Season(waves=min(season.waves for season in its_seasons))
    try:
        check_inputs(problem, least.added_to(Parameters(transfers=transfers)))
    except InputError as error:
        raise InputError(f"{inputs.source}: {error}") from None
