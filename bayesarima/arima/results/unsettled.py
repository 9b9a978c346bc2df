"""An event in the last few points, whose kind the data have not settled.

It is fitted as a fading event. The prior of its rate reaches neither the 0 of a wrong value nor the
1 of a step, so some of a forecast's paths take it for one of those.
"""

from dataclasses import replace

import numpy as np

from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import DrawsByModel, Parameters
from bayesarima.arima.results import predict
from bayesarima.arima.shocks import Normal
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.sampling.importance import log_sum_exp

# Multiples of this, less their whole part, are evenly spread however few are taken.
_GOLDEN = (np.sqrt(5) - 1) / 2
_WEIGHED = 200


def _with_rate(parameters: Parameters, event: int, rows: Ints, rate: float) -> Parameters:
    """Make an event passing, by a rate of 0, or lasting, by one of 1, in some of the sets."""
    departures, further = parameters.departures, parameters.further.copy()
    place = departures.fading.index(event)
    further[rows, departures.places["fade_rate"].start + place] = rate
    if rate:
        further[rows, departures.places["fade_noise"].start + place] = 0.0
    return replace(parameters, further=further)


def _updated(
    shares: Floats, draws: Parameters, event: int, data: Observations, first: int
) -> Floats:
    """Weigh the three kinds by the likelihood of the points from the step ``first`` on."""
    draws = draws[:_WEIGHED]
    rows = np.arange(len(draws))
    kinds = _with_rate(draws, event, rows, 0.0), _with_rate(draws, event, rows, 1.0), draws
    evidence = np.empty(len(kinds))
    for i, kind in enumerate(kinds):
        terms, steps = predict.scored_terms(kind, data, Normal())
        evidence[i] = log_sum_exp(terms[:, steps >= first].sum(axis=1))
    scores = np.log(np.maximum(shares, 1e-300)) + evidence
    return np.exp(scores - log_sum_exp(scores))


def _perhaps_over(parts: DrawsByModel, event: int) -> DrawsByModel:
    """End a spell of k steps in one set of k + 2, as fits that were saved without shares do."""
    spell = parts[0][1].departures.spells[event]
    every = spell.last - spell.first + 3
    return [(at, _with_rate(x, event, np.arange(1, len(x), every), 0.0)) for at, x in parts]


def of_every_kind(parts: DrawsByModel, data: Observations, fitted: Observations) -> DrawsByModel:
    """Share the sets out among the kinds of each event that was found in the ``fitted`` data.

    Points that ``data`` have beyond those change the shares, by Bayes's rule.
    """
    end = int(np.flatnonzero(~np.isnan(data.values))[-1])
    main = max((part for _, part in parts), key=len)
    for event, spell in enumerate(main.departures.spells):
        if spell.kind != "fading":
            continue
        if not spell.passes and not spell.lasts:
            if spell.last == end and np.isnan(fitted.values[end + 1 :]).all():
                parts = _perhaps_over(parts, event)
            continue
        shares = np.array([spell.passes, spell.lasts, 1 - spell.passes - spell.lasts])
        if not data.starts_with(fitted):  # the shares are those of another series
            shares = _updated(np.full(3, 1 / 3), main, event, data, spell.last + 1)
        elif end >= len(fitted):
            shares = _updated(shares, main, event, data, len(fitted))
        mixed = []
        for places, part in parts:
            kinds = np.searchsorted(np.cumsum(shares[:2]), (places + event + 1) * _GOLDEN % 1)
            part = _with_rate(part, event, np.flatnonzero(kinds == 0), 0.0)
            mixed.append((places, _with_rate(part, event, np.flatnonzero(kinds == 1), 1.0)))
        parts = mixed
    return parts
