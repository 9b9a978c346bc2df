"""Events in a classical fit: the trend is fitted without their years, and then their effects."""

import numpy as np

from bayesarima.core.options import Options
from bayesarima.kernels.jit import Bools, Floats
from bayesarima.mortality.data.table import Spell
from bayesarima.mortality.formula import Formula
from bayesarima.mortality.processes.events import (
    FADING,
    LASTING,
    NOISE,
    NOISY_PERIODS,
    SHAPES,
    UNSEEN,
    EventTerm,
)
from bayesarima.mortality.processes.ordinary import TAIL
from bayesarima.mortality.processes.process import Estimates
from bayesarima.mortality.terms import Period, log_rates

_CANDIDATES = 2000


def _fading(
    events: EventTerm,
    spell: Spell,
    ordinary: Bools,
    ratios: Floats,
    weights: Floats,
    excess: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Draw each row's rate, lasting share and noise, weighted by the shares of ``excess`` left.

    The first row is the estimate: the weighted mean of the same candidates from the priors.
    """
    count, step, since = len(ratios), events.data.year_widths[0], events.years - spell.end
    tail = (since > 0) & (since <= TAIL) & weights.any(axis=1) & ~np.isin(events.years, events.rows)
    tail[tail] = since[tail] == step * np.arange(1, tail.sum() + 1)
    # The trend is fitted to the years after the tail as they are, so it holds whatever lasts.
    over = ordinary[since > 0].any()
    rates, shares = (rng.beta(*SHAPES[x.name], (_CANDIDATES, 1)) for x in (FADING, LASTING))
    shares *= not over
    pattern = excess[:, None] * weights[tail]
    left = (pattern * ratios[:, tail]).sum(axis=-1) / (pattern * excess[:, None]).sum(axis=-1)

    def walk(left: Floats, rate: Floats, lasting: Floats) -> Floats:
        mean = lasting + (1 - lasting) * rate ** since[tail]
        return np.diff((left - mean) / (NOISE * rate ** (since[tail] - step)), prepend=0)

    picked, log_sd = np.empty((count, 2)), np.log(rates[:, 0]) * (since[tail] - step).sum()
    for row in range(count):
        logs = -(walk(left[row], rates, shares) ** 2).sum(axis=1) / 2 - log_sd
        pick, chances = np.argmax(logs + rng.gumbel(size=_CANDIDATES)), np.exp(logs - logs.max())
        picked[row] = [
            x[pick, 0] if row else chances @ x[:, 0] / chances.sum() for x in (rates, shares)
        ]
    noise = rng.standard_normal((count, NOISY_PERIODS))
    noise[0] = 0
    noise[:, : tail.sum()] = walk(left, picked[:, :1], picked[:, 1:])
    if over:  # one step of the noise takes the excess to zero, where it stays
        end = int(TAIL // step)
        noise[:, end:] = 0
        noise[:, end] = -(picked[:, 0] ** step) / NOISE - noise.sum(axis=1)
    return picked[:, 0], picked[:, 1], noise


def with_events(formula: Formula, found: Estimates, ordinary: Bools, options: Options) -> Estimates:
    """Add the events' variables to a fit of :func:`ordinary_table`, whose cells are marked."""
    events, rng = formula.events, np.random.default_rng(options.seed.spawn(1)[0])
    assert events is not None
    both = {name: np.concatenate([found.point[name], x]) for name, x in found.draws.items()}
    data, at = events.data, np.searchsorted(events.years, events.rows)
    deaths, exposure = data.counts[0], np.where(data.used, data.exposure, 1)
    for row, spell in events.steps.items():
        # The step cannot be told from the indices' own innovations in those years.
        picks = rng.integers(len(deaths) - 1, size=len(both["sigma"]))
        for index in formula.terms.of_kind(Period):
            changes = np.diff(found.point[index.name][0])
            shift = (changes - changes.mean())[picks] * (np.arange(len(picks)) > 0)
            shift *= np.sqrt(spell.holds(events.rows).sum())
            both[index.name][:, at[row] :] -= shift[:, None]
    ratios = np.log((deaths + 0.5) / exposure) - events.rough_steps
    ratios = ratios - log_rates(formula.terms, formula.known(data) | both)
    spread = np.mean(ratios[0][ordinary] ** 2 - 1 / (deaths[ordinary] + 0.5))
    weights = data.used / (1 / (deaths + 0.5) + max(spread, 0))
    own = {k: np.repeat(x[None], len(ratios), axis=0) for k, x in events.rough.items()}
    for spell in data.spells:  # in order, as an event may begin before an earlier one has faded
        rows = spell.holds(events.rows)
        effect, covariance = events.smoothed(ratios[:, at[rows]], weights[at[rows]])
        noise = rng.standard_normal(effect.shape)
        noise[0] = 0
        if spell.kind == "lasting":  # its error is already in the indices
            noise[:, -1] = 0
        effect += np.einsum("rkj,nrj->nrk", np.linalg.cholesky(covariance), noise)
        own["event_effect"][:, rows] = effect
        if spell.kind == "fading":
            excess = effect[:, -1] @ events.basis
            course = _fading(events, spell, ordinary, ratios, weights, excess, rng)
            for name, values in zip(UNSEEN, course, strict=True):
                own[name][:, events.fading.index(spell)] = values
            ratios -= events.of_spell(spell, events.known(events.years) | own)
    both = formula.completed(both, data) | {x.name: own[x.name] for x in events.parameters()}
    errors = {name: x[1:].std(axis=0, keepdims=True) for name, x in both.items()} | found.errors
    return Estimates(
        {k: x[:1] for k, x in both.items()}, errors, {k: x[1:] for k, x in both.items()}
    )
