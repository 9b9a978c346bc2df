"""Find the events of a series, from its values alone.

A pilot model with Student's errors, which a few extreme points bend little, gives the one-step
errors. The most extreme one starts an event. Its length and its kind are those with the highest
evidence. The pilot is then fitted with that event, and the search goes on.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesarima.arima.estimate.recurrence import warn_of_limit, warn_of_recurrence
from bayesarima.arima.filters.shock_design import KINDS, ShockDesign, at_positions
from bayesarima.arima.filters.shock_posterior import ShockPosterior
from bayesarima.arima.spec.design import Design, check_length
from bayesarima.arima.spec.events import EventSpan, covered, ordinary
from bayesarima.arima.spec.noise import NoiseModel
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.orders import Structure
from bayesarima.arima.spec.priors import SeriesPriors
from bayesarima.arima.spec.ties import find_ties
from bayesarima.core.extremes import centre_and_spread, extreme_z
from bayesarima.kernels.jit import Bools, Floats
from bayesarima.kernels.shock_filter import SCORED, START_UP
from bayesarima.kernels.shock_prediction import run_filter, smooth_draws

#: Further extreme points than these events explain are left to the law of the innovations.
MOST_EVENTS = 5
#: Fewer ordinary errors than this cannot show what is ordinary.
_FEWEST = 10
# An error is also judged against the median size of this many before it, allowing for its noise.
_RECENT = 24
_RECENT_SHARE = 0.7
# An event that fewer points follow stays a fading one, which can still turn out to be either of the
# others, unless its log evidence is lower by this much. A near tie goes to the simpler kinds.
_UNSETTLED = 6
_DECISIVE = 3.0
# A step can bend the pilot until its error is not extreme. So an error of this share of the limit
# starts an event too, if that raises the log evidence by this much.
_SUSPECT = 0.75
_OVERWHELMING = 6.0
_LAW = NoiseModel("student_t")


@dataclass(frozen=True, eq=False)
class Pilot:
    """A model at its posterior mode, with the log evidence of the points after ``given``."""

    structure: Structure
    design: ShockDesign
    mode: Floats
    evidence: float

    @classmethod
    def fitted(
        cls, structure: Structure, design: ShockDesign, near: "Pilot | None" = None, given: int = 0
    ) -> "Pilot":
        """Find the mode, starting from that of a similar pilot if there is one."""
        start = design.position(structure.origin)
        if near is not None:
            kept = structure.free_size + 1  # the ARMA coordinates and nu
            last = len(design.rows)  # the linear coefficients and sigma
            start[:kept] = near.mode[:kept]
            start[-1] = near.mode[-1] + np.log(near.design.design.scale / design.design.scale)
            if near.design.design is design.design:
                start[-last:] = near.mode[-last:]
        posterior = ShockPosterior.of(design, structure, given)
        mode, _, value = posterior.laplace(start[None])
        return cls(
            structure, design, mode, np.nan_to_num(value + posterior.log_constant, nan=-np.inf)
        )

    @property
    def spans(self) -> tuple[EventSpan, ...]:
        """The events so far."""
        return self.design.noise_model.spans

    def _inputs(self) -> tuple[Floats, Floats, Floats]:
        draws = at_positions(self.design.problem(self.structure), self.mode[None], False)[1]
        return draws.arma, draws.sigma, self.design.rows[-1] - draws.linear @ self.design.rows[:-1]

    def scores(self) -> tuple[Floats, float]:
        """Give each ordinary error in robust sds, by step, and the extreme size."""
        design = self.design
        inputs = self._inputs()
        errors, variances = run_filter(*inputs, inputs[2], design.problem(self.structure).plan)[
            :2, 0
        ]
        steps = np.flatnonzero(design.status == SCORED)
        steps = steps[~covered(self.spans, len(design.data))[design.start + steps]]
        z = errors[steps] / np.sqrt(variances[steps])
        out = np.zeros(len(design.data))
        freedom = len(z) - design.size - self.structure.free_size
        if freedom < _FEWEST or not np.isfinite(z).all():
            return out, np.inf
        centre, spread = centre_and_spread(z)
        sizes = np.abs(z - centre)
        before = sliding_window_view(np.append(np.zeros(_RECENT), sizes[:-1]), _RECENT)
        recent = _RECENT_SHARE * np.median(before, axis=1) / 0.6745
        usual = np.maximum(recent, max(spread, 1e-9 * sizes.max()))
        out[design.start + steps] = (z - centre) / usual
        return out, extreme_z(freedom, len(z))

    def without_events(self) -> Observations:
        """Take the events' expected effects from the series."""
        design = self.design
        data = self.design.data
        if not self.spans:
            return data
        noise = np.zeros((1, len(self.spans) + 1, len(design.status)))
        found = smooth_draws(*self._inputs(), noise, design.problem(self.structure).plan)
        values = data.values.copy()
        values[design.start :][: len(design.status)] -= (
            found[0, 1:].sum(axis=0) * design.design.scale
        )
        return data.with_transformed(values)


def pilot_design(
    structure: Structure, data: Observations, spans: Sequence[EventSpan]
) -> ShockDesign:
    """Make the design of a pilot."""
    design = Design(structure, ordinary(data, spans))
    return ShockDesign.of(
        design, data, _LAW.with_spans(spans, data), SeriesPriors.resolve(design, {})
    )


def _trial(pilot: Pilot, spans: Sequence[EventSpan]) -> Pilot:
    design = pilot.design.having(_LAW.with_spans(spans, pilot.design.data))
    return Pilot.fitted(pilot.structure, design, pilot)


def _shapes(pilot: Pilot, step: int, extreme: Bools) -> Iterator[tuple[EventSpan, Pilot]]:
    """Try events that would explain the error at ``step``, each longer while that helps."""
    design = pilot.design
    first = step
    end = min(
        [design.start + len(design.status), *(x.first for x in pilot.spans if x.first > step)]
    )
    others = list(pilot.spans)
    for span in pilot.spans:
        if span.first < step <= span.last + 2:
            first = min(first, others.pop(others.index(span)).first)

    def tried(first: int, last: int, kind: str) -> tuple[EventSpan, Pilot]:
        new = EventSpan(first, last, kind)
        return new, _trial(pilot, [*others, new])

    best = -np.inf
    for last in range(step, end):
        found = [tried(first, last, kind) for kind in KINDS]
        yield from found
        top = max(trial.evidence for _, trial in found)
        next_is_extreme = extreme[last + 1 : last + 2].any()
        if top <= best and not next_is_extreme:
            break
        best = max(best, top)
    # An event that ends as suddenly as it began.
    for later in np.flatnonzero(extreme[last + 2 : min(end, step + _RECENT)])[:1]:
        yield tried(first, last + 1 + int(later), "passing")
    # A start-up point has no error of its own, and shows only in those that use it.
    for lag in np.flatnonzero(pilot.structure.polynomial)[1:]:
        at = step - int(lag)
        free = first == step and not covered(others, len(design.data))[at]
        if free and at >= design.start and design.status[at - design.start] == START_UP:
            yield tried(at, at, "passing")


def _is_unsettled(span: EventSpan, data: Observations, plug_in: bool) -> bool:
    following = int(np.sum(~np.isnan(data.values[span.last + 1 :])))
    return span.kind == "fading" and following < (1 if plug_in else _UNSETTLED)


def _merit(span: EventSpan, trial: Pilot, plug_in: bool) -> float:
    if _is_unsettled(span, trial.design.data, plug_in):
        return trial.evidence + _DECISIVE
    return trial.evidence - 1.0 if span.kind == "fading" else trial.evidence


def _with_doubt(span: EventSpan, trials: Mapping[EventSpan, Pilot]) -> EventSpan:
    """Give an unsettled event the posterior probabilities of the two other kinds."""
    prior = span.prior_of_kinds
    evidence = np.array([trials[span._replace(kind=kind)].evidence for kind in prior])
    odds = np.array([*prior.values()]) * np.exp(evidence - evidence.max())
    passes, lasts, _ = odds / odds.sum()
    return span._replace(passes=float(passes), lasts=float(lasts))


def _best_shape(pilot: Pilot, step: int, extreme: Bools, plug_in: bool) -> Pilot:
    """Give the pilot with the event that best explains the error at ``step``."""
    trials = dict(_shapes(pilot, step, extreme))
    span = max(trials, key=lambda span: _merit(span, trials[span], plug_in))
    best = trials[span]
    data = pilot.design.data
    if not _is_unsettled(span, data, plug_in):
        return best
    spans = [_with_doubt(span, trials) if x.first == span.first else x for x in best.spans]
    return replace(best, design=best.design.having(_LAW.with_spans(spans, data)))


def _warn_of_search(pilot: Pilot, rising: Mapping[int, bool], unexplained: int | None) -> None:
    """Say if the events recur or, failing that, if the search has left one ``unexplained``."""
    by_start = {}
    for span in pilot.spans:
        if span.kind != "lasting":
            nearest = min(rising, key=lambda step: abs(step - span.first))
            by_start[span.first] = rising[nearest]
    index = pilot.design.data.series.timeline.index
    if not warn_of_recurrence(by_start, index) and unexplained is not None:
        warn_of_limit(MOST_EVENTS, index[unexplained])


def with_events(pilot: Pilot, plug_in: bool = False) -> Pilot:
    """Add to a pilot the events that it shows.

    A ``plug_in`` fit cannot carry the doubt about a recent event's kind, so it takes the likeliest.
    """
    data = pilot.design.data
    structure = pilot.structure
    lags = {1, 2, 3, structure.period, structure.period + 1}
    rising: dict[int, bool] = {}
    unexplained = None
    for _ in range(3 * MOST_EVENTS):
        scores, limit = pilot.scores()
        extreme = np.abs(scores) > limit
        step = int(np.argmax(np.abs(scores)))
        if abs(scores[step]) < _SUSPECT * limit:
            break
        # The largest error may be the rebound from an earlier one, or its seasonal echo.
        while earlier := [step - lag for lag in lags if lag <= step and extreme[step - lag]]:
            step = max(earlier)

        best = _best_shape(pilot, step, extreme, plug_in)
        if not extreme[step] and best.evidence <= pilot.evidence + _OVERWHELMING:
            break
        if len(best.spans) > MOST_EVENTS:
            unexplained = step
            break
        try:
            check_length(structure, ordinary(data, best.spans), _FEWEST)
            pilot = Pilot.fitted(structure, pilot_design(structure, data, best.spans), best)
        except ValueError:  # too little would be left, or nothing but an exact pattern
            break
        rising[step] = scores[step] > 0
    _warn_of_search(pilot, rising, unexplained)
    return pilot


def find_events(
    structure: Structure, data: Observations, plug_in: bool = False
) -> tuple[EventSpan, ...]:
    """Find the events of a series, with the model itself as the pilot. A tied series has none."""
    if find_ties(data, structure.period):
        return ()
    return with_events(Pilot.fitted(structure, pilot_design(structure, data, ())), plug_in).spans
