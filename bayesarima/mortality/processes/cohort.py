"""The process of a cohort effect: ARIMA(1,1,0), as is usual for it.

    gamma[c] - gamma[c-1] = cohort_drift + w[c]
    w[c] = cohort_ar x w[c-1] + e[c],    e ~ Normal(0, cohort_sigma^2)

A linear trend can move freely between the age, period and cohort terms, so gamma is defined to have
none. ``cohort_drift`` is the slope that this takes out of the sum of w. It has no prior of its own,
and the forecast is the same wherever the trend is put. Where the period terms can also take a
quadratic trend, ``cohort_bend`` is what that adds to each step in turn, which forecasts drop.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesarima.arima.model import ARIMA
from bayesarima.core.options import Options
from bayesarima.core.parameters import CORRELATION, POSITIVE, Parameter, log_normal
from bayesarima.core.priors import Prior
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.messages import recording, warn_again
from bayesarima.mortality.coordinates import Guide
from bayesarima.mortality.deaths import constant
from bayesarima.mortality.processes.arima import ArimaProcess, arima_law
from bayesarima.mortality.processes.process import Estimates, Process, ProcessFit
from bayesarima.mortality.terms import Term, Values
from bayesarima.sampling.imports import import_pymc

_ARIMA = ArimaProcess(ARIMA((1, 1, 0), constant=True))
_AR = Prior("TruncatedNormal", {"mu": 0.0, "sigma": 0.5, "lower": -1.0, "upper": 1.0})
_NAMES = ("ar", "drift", "sigma")
# A classical estimate from fewer cells is mostly noise, if enough cohorts have more.
_FEWEST_CELLS, _ENOUGH_COHORTS = 4, 8


def _well_seen(cells: Ints) -> Ints:
    kept = np.where(cells >= _FEWEST_CELLS, cells, 0)
    return kept if np.count_nonzero(kept) >= _ENOUGH_COHORTS else cells


@dataclass(frozen=True, eq=False)
class CohortProcess(Process):
    """``step`` is the length of a period in years, and ``degree`` that of the index."""

    step: float
    degree: int = 1

    def parameters(self, names: list[str]) -> list[Parameter]:
        """List the parameters, with their default priors."""
        sigma, name = log_normal(0.02 * self.step**0.5, 1), names[0]
        return [
            Parameter("cohort_ar", (), _AR, CORRELATION, f"autocorrelation of {name}'s steps"),
            Parameter("cohort_drift"),
            *[Parameter("cohort_bend")] * (self.degree > 1),
            Parameter(
                "cohort_sigma", (), sigma, POSITIVE, f"sd of {name}'s innovations", knee=0.002
            ),
        ]

    def describe(self, names: list[str]) -> list[str]:
        """Say what the index follows."""
        return _ARIMA.describe(names)

    def prior(self, terms: list[Term], guide: Guide) -> dict[str, Any]:
        """Add the index, in units that follow the spectrum of its steps."""
        import pytensor.tensor as pt

        ar, sigma = guide.parameter("cohort_ar"), guide.parameter("cohort_sigma")
        steps, cohorts = guide.steps(terms[0])[0], len(guide.steps(terms[0])[0]) + 1
        cosines = constant("cohort_cosines", np.cos(np.pi * np.arange(cohorts - 1) / (cohorts - 1)))
        # As ar nears 1 the mean step's sd grows without bound, and so must its unit.
        edge = (1 - ar**2) * constant("cohort_edge", 1 / cohorts)
        sd = sigma / pt.sqrt(1 - 2 * ar * cosines + ar**2 + edge)
        law = arima_law(constant("cohort_steps", steps), 1, 0.0, sigma, {"ar": ar[None]})
        centred = np.arange(cohorts - 1) - (cohorts - 2) / 2

        def lost(draws: Values) -> Floats:
            bend = draws["cohort_bend"][..., None] * centred if self.degree > 1 else 0
            return -draws["cohort_drift"][..., None] - bend

        index, coefficients = guide.index(terms[0], 0, sd, law, lost)
        trend = pt.diff(index) - constant("cohort_steps", steps) @ coefficients
        import_pymc().Deterministic("cohort_drift", trend.mean())
        if self.degree > 1:
            import_pymc().Deterministic("cohort_bend", trend[1] - trend[0])
        return {index.name: index}

    def fit(self, point: Floats, draws: Floats, cells: Ints, options: Options) -> ProcessFit:
        """Fit the process to the cohorts that are well seen. The others keep their estimates."""
        seen = cells[:, None] > 0
        with recording() as caught:
            found = _ARIMA.fit(point, draws, _well_seen(cells), options, fill=not seen.all())
        # The advice for a series is to change its orders, which are fixed here.
        warn_again(
            notice._replace(
                cause=f"In the cohort effect's process: {notice.cause}",
                remedy="Use method='bayes'.",
            )
            for notice in caught
        )
        named = ({f"cohort_{k}": x.ravel() for k, x in part.items()} for part in found.parameters)
        return ProcessFit(
            np.where(seen, point, found.point),
            np.where(seen, draws, found.draws),
            Estimates(*named),
        )

    def extend(
        self, values: Values, path: Floats, cells: Ints, method: str, horizon: int, rng: Any
    ) -> Floats:
        """Draw new cohorts. A classical fit also draws the youngest, which it has hardly seen."""
        known = len(cells) if method == "bayes" else np.flatnonzero(_well_seen(cells))[-1] + 1
        own, more = {k: values[f"cohort_{k}"] for k in _NAMES}, len(cells) - known + horizon
        return _ARIMA.extend(own, path[:, :known], np.ones(known, int), method, more, rng)
