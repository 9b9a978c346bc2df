"""The preliminary fit by which an automatic model finds or removes its events."""

from dataclasses import replace

from bayesarima.arima.estimate.detect import Pilot, pilot_design, with_events
from bayesarima.arima.select.candidates import differencings
from bayesarima.arima.select.choices import scales_of, tied_scale
from bayesarima.arima.spec.design import usable
from bayesarima.arima.spec.events import ordinary
from bayesarima.arima.spec.model_spec import AutomaticSpec
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.orders import MAX_LAG


def best_pilot(
    data: Observations, period: int, spec: AutomaticSpec, plug_in: bool = False
) -> Pilot | None:
    """Choose a model of middling orders among the scales and differencings, with its events."""
    spans = spec.named_spans(data)
    if not spans and (not spec.seeks_events or tied_scale(data, period, spec) is not None):
        return None
    trials = []
    for own, _ in scales_of(data, period, spec):
        # Of two forms of one differencing, the later has the drift.
        bases = {
            (x.structure.d, x.structure.D): x.structure
            for x in differencings(ordinary(own, spans), period, spec)
        }
        for base in bases.values():
            structure = replace(base, p=2, q=1)
            if 1 < base.period < MAX_LAG - 101:
                structure = replace(structure, P=0 if base.D else 1, Q=1)
            if usable(structure, ordinary(own, spans)) is None:  # AR terms would leave no noise
                structure = base
            trials.append((structure, pilot_design(structure, own, spans)))
    given = max(design.first_predicted for _, design in trials)
    best = max((Pilot.fitted(*trial, given=given) for trial in trials), key=lambda x: x.evidence)
    best = Pilot.fitted(best.structure, best.design, best)
    return with_events(best, plug_in) if spec.seeks_events else best
