"""The noise that follows a large event, before calm times return.

After an event whose largest effect is S and whose last step is T, the innovation at step t gains a
normal part with the variance

    c^2 S sigma 2^(-(t - T) / H).

The size c and the half-life H are unknown. They have a prior on a grid, which the one-step errors
since the event update, and each path of a forecast draws its own pair.
"""

from dataclasses import dataclass

import numpy as np

from bayesarima.arima.predict import one_step
from bayesarima.arima.predict.smoothing import mean_effects
from bayesarima.arima.spec.events import EventSpan, covered
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.kernels.polynomials import expand

#: The median of the log-normal prior of c, and the sd of its logarithm. Tuned on FRED-MD.
MEDIAN_SIZE = 0.35
SIZE_SPREAD = 1.0
#: The equally likely values of H, in lengths of the event.
HALF_LIVES = (1.0, 2.0, 4.0, 8.0)
_NODES = np.linspace(-4, 3, 29)


def _disturbs(span: EventSpan, end: int) -> bool:
    """Tell a long event or a recovery from a wrong value or a step, which leave no trace."""
    if not 0 <= span.last <= end:
        return False
    surely_fades = span.kind == "fading" and not span.lasts and span.last < end
    return span.last > span.first or surely_fades


@dataclass(frozen=True, eq=False)
class Aftermath:
    """The grid of sizes and half-lives with its posterior ``weights``.

    A size is the added sd at step T, in units of sigma. ``elapsed`` is t - T at the data's end.
    """

    sizes: Floats
    half_lives: Floats
    weights: Floats
    elapsed: int

    @classmethod
    def of(cls, estimate: ParameterSets, data: Observations) -> "Aftermath | None":
        """Take the event that can have left the most noise at the end of the data, if any."""
        spans = estimate.noise_model.spans
        end = len(data) - 1
        chosen = [i for i, span in enumerate(spans) if _disturbs(span, end)]
        if not chosen:
            return None
        sigma = estimate.sigma[0]
        effects = np.abs(mean_effects(estimate, data)).max(axis=1) / sigma
        lengths = [span.last - span.first + 1 for span in spans]

        def left(i: int) -> float:
            half_life = max(HALF_LIVES) * lengths[i]
            return effects[i] * 0.5 ** ((end - spans[i].last) / half_life)

        event = max(chosen, key=left)
        nodes, multiples = (grid.ravel() for grid in np.meshgrid(_NODES, HALF_LIVES))
        sizes = np.sqrt(effects[event]) * MEDIAN_SIZE * np.exp(SIZE_SPREAD * nodes)
        half_lives = multiples * lengths[event]

        last = spans[event].last
        steps = one_step.shared_steps([(np.arange(1), estimate)], data)
        steps = steps[(steps > last) & ~covered(spans, len(data))[steps]]
        mean, usual = one_step.one_step_moments(estimate, data, steps)
        errors = data.on(estimate.scale).values[steps] - mean
        added = (sigma * sizes[:, None]) ** 2 * 0.5 ** ((steps - last) / half_lives[:, None])
        sd = np.sqrt(usual**2 + added)
        likelihood = estimate.log_density(errors / sd, steps) - np.log(sd / sigma)
        scores = likelihood.sum(axis=1) - nodes**2 / 2
        weights = np.exp(scores - scores.max())
        return cls(sizes, half_lives, weights / weights.sum(), end - last)

    def draw(self, count: int, horizon: int, rng: np.random.Generator) -> Floats:
        """Draw the added innovations by path and step, in units of sigma."""
        picks: Ints = rng.choice(len(self.weights), count, p=self.weights)
        since = self.elapsed + np.arange(1, horizon + 1)
        sd = self.sizes[picks, None] * 0.5 ** (since / (2 * self.half_lives[picks, None]))
        return sd * rng.standard_normal((count, horizon))


def propagated(parameters: ParameterSets, innovations: Floats) -> Floats:
    """Give what further innovations, in units of sigma, add to the future of the series."""
    from scipy.signal import lfilter

    structure = parameters.structure
    phi, theta = expand(parameters.typical().arma[0], structure.orders)
    # phi(B) (differences) y = theta(B) e
    denominator = np.convolve(np.append(1.0, -phi), structure.polynomial)
    return parameters.sigma[:, None] * lfilter(np.append(1.0, theta), denominator, innovations)
