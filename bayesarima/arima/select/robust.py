"""The candidates of an average that also covers scales, laws, volatilities or events.

There are up to twelve times as many as in the plain average, and each costs more. So all of them
are first screened, by the plain model's Laplace approximation on the series less its events. A
systematic sample is then fitted in full, the likely ones for certain. Each weight is divided by
the chance of being in that sample, so a poor screening adds noise and no preference.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayesarima.arima.departures import (
    ERRORS,
    VOLATILITIES,
    Departures,
    Spell,
    named_spells,
    ordinary,
)
from bayesarima.arima.design import Design
from bayesarima.arima.estimate.detect import Pilot, pilot_design, with_events
from bayesarima.arima.estimate.laplace import laplace
from bayesarima.arima.estimate.shock_design import ShockDesign
from bayesarima.arima.observations import Observations
from bayesarima.arima.orders import MAX_LAG, Structure
from bayesarima.arima.parameters import Parameters
from bayesarima.arima.priors import SeriesPriors
from bayesarima.arima.select.candidates import (
    Candidate,
    differencings,
    list_candidates,
    systematic,
    weigh,
)
from bayesarima.arima.select.evidence import Integral
from bayesarima.arima.select.search import usable
from bayesarima.arima.ties import Ties, find_ties
from bayesarima.data.scales import Pivoted
from bayesarima.kernels.jit import Floats

#: The Box-Cox lambdas of ``transform="average"``, and their prior odds.
SCALE_ODDS = {1.0: 1.0, 0.5: 1.0, 0.0: 0.15}
#: Trends run away on a log scale. So with those lambdas, a second plain difference and a drift have
#: these further odds, and a drift's prior has this share of its usual width. All were tuned on M3.
SECOND_DIFFERENCE_ODDS, FURTHER_DRIFT_ODDS, DRIFT_SHARE = 0.2, 2.0, 0.25
#: The number of candidates that are fitted in full.
SAMPLED = 24
# The chances of being among them follow this power of the screening's weights, which leaves room
# for what it underrates.
_FLATTENING = 0.8


class Cell(NamedTuple):
    """A screened candidate, on one scale and with one law."""

    plain: Candidate
    design: ShockDesign
    prior: float


def every_scale(data: Observations, options: Mapping[str, Any]) -> list[tuple[Observations, float]]:
    """Put the data on each scale that the options and the data allow, with its prior odds."""
    values = data.series.values[~np.isnan(data.series.values)]
    if options["transform"] != "average" or not len(values) or values.min() <= 0:
        return [(data, 1.0)]
    pivot = float(np.exp(np.log(values).mean()))
    return [
        (data.on(None if lam == 1 else Pivoted(lam, pivot)), odds)
        for lam, odds in SCALE_ODDS.items()
    ]


def _open_season_scale(data: Observations, ties: Ties) -> Observations:
    """Choose the scale on which the open season's changes from one period to the next are normal.

    The power is that of the value plus the least of the usual values, so that it can take zeros.
    """
    values, period = data.series.values, len(ties.closed)
    pairs = np.flatnonzero(ties.untied[period:] & ties.untied[:-period])
    if np.nanmin(values) < 0 or values[ties.untied].min() <= 0 or len(pairs) < 2:
        return data
    pivot = float(np.exp(np.log(values[ties.untied]).mean()))
    shift = float(np.quantile(values[ties.untied], 0.1))

    def log_likelihood(own: Observations) -> float:
        changes = own.values[pairs + period] - own.values[pairs]
        slopes = own.log_slopes[pairs + period] + own.log_slopes[pairs]
        return float(slopes.mean() / 2 - np.log(max(changes.std(), 1e-9 * pivot)))

    scales = [data.on(None if lam == 1 else Pivoted(lam, pivot, shift)) for lam in SCALE_ODDS]
    return max(scales, key=log_likelihood)


def _tied_scale(data: Observations, period: int, options: Mapping[str, Any]) -> Observations | None:
    """Give a tied series its one scale: the evidence for a scale would be that of the ties."""
    for own, _ in every_scale(data, options):
        if ties := find_ties(own, period):
            if ties.kind == "closed season" and options["transform"] == "average":
                return _open_season_scale(data, ties)
            return own
    return None


def scales_of(
    data: Observations, period: int, options: Mapping[str, Any]
) -> list[tuple[Observations, float]]:
    """Put the data on each scale of the average, with its prior odds."""
    tied = _tied_scale(data, period, options)
    return every_scale(data, options) if tied is None else [(tied, 1.0)]


def laws_of(data: Observations, period: int, options: Mapping[str, Any]) -> list[Departures]:
    """List the laws and volatilities of the average. Those of a tied series are the plain ones."""
    tied = _tied_scale(data, period, options) is not None

    def choices(name: str, every: Sequence[str]) -> Sequence[str]:
        given = options.get(name, every[0])
        if given != "average":
            return [given]
        return every[:1] if tied else every

    return [
        Departures(*x)
        for x in product(choices("errors", ERRORS), choices("volatility", VOLATILITIES))
    ]


def best_pilot(
    data: Observations, period: int, options: Mapping[str, Any], plug_in: bool = False
) -> Pilot | None:
    """Choose a model of middling orders among the scales and differencings, with its events."""
    events = options.get("events")
    if events is None or (events == "auto" and _tied_scale(data, period, options) is not None):
        return None
    spells = [] if events == "auto" else named_spells(events, data)
    if events != "auto" and not spells:
        return None
    trials = []
    for own, _ in scales_of(data, period, options):
        # Of two forms of one differencing, the later has the drift.
        bases = {
            (x.structure.d, x.structure.D): x.structure
            for x in differencings(ordinary(own, spells), period, options)
        }
        for base in bases.values():
            structure = replace(base, p=2, q=1)
            if 1 < base.period < MAX_LAG - 101:
                structure = replace(structure, P=0 if base.D else 1, Q=1)
            if usable(structure, ordinary(own, spells)) is None:  # AR terms would leave no noise
                structure = base
            trials.append((structure, pilot_design(structure, own, spells)))
    given = max(design.first_predicted for _, design in trials)
    best = max((Pilot.fitted(*trial, given=given) for trial in trials), key=lambda x: x.evidence)
    best = Pilot.fitted(best.structure, best.design, best)
    return with_events(best, plug_in) if events == "auto" else best


def _priors(design: Design, options: Mapping[str, Any]) -> SeriesPriors:
    priors = SeriesPriors.resolve(design, {})
    shrunk = options["transform"] == "average" and design.structure.drift_steps
    return priors.narrowed(DRIFT_SHARE) if shrunk else priors


def _trend_odds(structure: Structure, options: Mapping[str, Any]) -> float:
    if options["transform"] != "average":
        return 1.0
    return (
        SECOND_DIFFERENCE_ODDS
        if structure.d == 2
        else FURTHER_DRIFT_ODDS
        if structure.drift_steps
        else 1.0
    )


def list_cells(
    data: Observations,
    period: int,
    options: Mapping[str, Any],
    pilot: Pilot | None,
    advance: Callable[[float], None],
) -> list[list[Cell]]:
    """Screen every candidate. Each list has one scale and one law."""
    spells: Sequence[Spell] = pilot.spells if pilot else ()
    cleaned = pilot.without_events().series.values if pilot and spells else data.series.values
    scales = scales_of(data, period, options)
    groups = []
    for own, odds in scales:
        # An effect that was found on another scale can leave a value that this one cannot take.
        lowest = np.nanmin(data.series.values) if own.scale else -np.inf
        screened = own.with_values(np.maximum(cleaned, lowest)) if spells else own
        plain = list_candidates(screened, period, options, lambda x: advance(x / len(scales)))
        events, designs = Departures().with_spells(spells, own), {}
        for base in dict.fromkeys(candidate.design for candidate in plain):
            if design := usable(base.structure, ordinary(own, spells)) if spells else base:
                designs[base] = ShockDesign.of(design, own, events, _priors(design, options))
        for law in laws_of(data, period, options):
            law = replace(law, spells=events.spells)
            with_law = {base: design.having(law) for base, design in designs.items()}
            groups.append(
                [
                    Cell(x, with_law[x.design], x.prior * odds * _trend_odds(x.structure, options))
                    for x in plain
                    if x.design in designs
                ]
            )
    total = sum(cell.prior for group in groups for cell in group)
    return [[cell._replace(prior=cell.prior / total) for cell in group] for group in groups]


def _in_full(cell: Cell, given: int) -> Candidate:
    (plain, design, prior), structure = cell, cell.plain.structure
    centre, problem = plain.score.centre, design.problem(structure, given)
    start = design.position(
        centre[:-1], centre[-1] + np.log(plain.design.scale / design.design.scale)
    )
    mode, factor, value = laplace(start[None], problem)
    return Candidate(
        structure, design, problem, design.offset(given), prior, Integral(value, mode, factor)
    )


def _chances(weights: Floats, count: int) -> Floats:
    """Give chances of at most 1 that add up to ``count``, and are otherwise in proportion."""
    ordered = np.sort(weights)[::-1][: count + 1]
    rest = np.cumsum(np.sort(weights))[::-1][: count + 1]
    certain = int(np.argmax(ordered * (count - np.arange(len(ordered))) <= rest))
    return np.minimum(weights * (count - certain) / rest[certain], 1.0)


def sample_candidates(
    groups: list[list[Cell]], power: float, rng: np.random.Generator
) -> list[Candidate]:
    """Fit a sample of the screened candidates in full, by Laplace's approximation."""
    cells = [cell for group in groups for cell in group]
    given, scores = max(x.first_predicted for x in {cell.design for cell in cells}), []
    for group in groups:
        # The best of a group shows what its scale and its law add to the evidence.
        top = group[int(np.argmax(weigh([cell.plain for cell in group], power)))]
        gain = (
            np.nan_to_num(_in_full(top, given).log_evidence, nan=-np.inf) - top.plain.log_evidence
        )
        scores += [np.log(x.prior) + power * (x.plain.log_evidence + gain) for x in group]
    chances = np.ones(len(cells))
    if len(cells) > SAMPLED:
        chances = _chances(
            np.exp(np.maximum(_FLATTENING * (scores - np.max(scores)), -200)), SAMPLED
        )
    # In this order, each differencing gets its share of the sample.
    order = np.array(sorted(range(len(cells)), key=lambda i: _form(cells[i].plain.structure)))
    picked = np.unique(order[systematic(chances[order], min(SAMPLED, len(cells)), rng)])
    found = [replace(_in_full(cells[i], given), chance=float(chances[i])) for i in picked]
    return [candidate for candidate in found if np.isfinite(candidate.log_evidence)]


def _form(structure: Structure) -> tuple[int, int, bool]:
    return structure.d, structure.D, structure.constant


def prior_parts(
    groups: list[list[Cell]], options: Mapping[str, Any], count: int, rng: np.random.Generator
) -> Iterator[tuple[Any, Parameters]]:
    """Draw candidates by their prior probability, and their parameters from their priors."""
    cells = [cell for group in groups for cell in group]
    owners = rng.permutation(systematic(np.array([cell.prior for cell in cells]), count, rng))
    for i, size in zip(*np.unique(owners, return_counts=True), strict=True):
        plain, design, _ = cells[i]
        draws, law = (
            _priors(design.design, options).draw_defaults(plain.structure, size, rng),
            design.departures,
        )
        further = law.at(rng.standard_normal((size, law.size)))
        yield (
            np.flatnonzero(owners == i),
            replace(draws, further=further, departures=law, scale=design.own_scale),
        )
