"""The PyMC model of several populations with a common trend.

    deaths[p, year, age] ~ Poisson or NegativeBinomial(exposure x rate)
    log rate[p, year, age] = level[p, age] + the common term + p's deviations + misfit[p, year, age]

A population's deviations and misfit are zero outside its own years. Inside them they are written on
the misfit's axes, each given what comes before it and with what comes after it integrated out. As
with one population, the guide only changes the sampler's coordinates.
"""

from typing import Any

import numpy as np

from bayesarima.core.parameters import Parameter
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.classical.term_surface import pilot
from bayesarima.mortality.coordinates import Guide, Pilot
from bayesarima.mortality.data.populations import Populations
from bayesarima.mortality.deaths import constant, observe_deaths
from bayesarima.mortality.joint_formula import JointFormula
from bayesarima.mortality.processes.reverting import RevertingMisfit, autocorrelation, carry_on
from bayesarima.mortality.terms import Level, Term
from bayesarima.sampling.imports import import_pymc

_CELLS = "population", "year", "age"


def _logp(
    raw: Any, offset: Any, scale: Any, axes: Any, ar: Any, sigma: Any, ends: Any, real: Any
) -> Any:
    """The density of stationary AR(1) paths. Coordinates that only pad are standard normal."""
    import pytensor.tensor as pt

    # A path is zero outside its own years, so these sums need no mask.
    path = (axes * (offset + scale * raw)[:, None]).sum(axis=2)
    squares = ((1 + ar[:, None] ** 2 * (1 - ends)) * path**2).sum(axis=1)
    squares -= 2 * ar * (path[:, 1:] * path[:, :-1]).sum(axis=1)
    units = real * pt.log(scale / sigma[:, None]) - (1 - real) * raw**2 / 2 - np.log(2 * np.pi) / 2
    return (pt.log(1 - ar**2) / 2 - squares / (2 * sigma**2)).sum() + units.sum()


def _random(*given: Floats, rng: Any, size: Any) -> Floats:
    offset, scale, axes, ar, sigma, _, real = given
    start, shocks = rng.standard_normal(len(ar)), rng.standard_normal(offset.shape)
    path = sigma[:, None] * carry_on(start / np.sqrt(1 - ar**2), ar, shocks)
    raw = (np.einsum("pt,pti->pi", path, axes) - offset) / scale
    return np.where(real, raw, rng.standard_normal(offset.shape))


class _Own:
    """Adds the populations' own variables, in the sampler's coordinates."""

    def __init__(
        self, guide: Guide, data: Populations, pilots: list[Pilot], common: Floats
    ) -> None:
        self.guide, self.step, spans = guide, float(data.year_widths[0]), data.spans
        self.spans, self.pilots, (count, years) = spans, pilots, spans.shape
        #: By population, year and coordinate: the mean, the misfit's axes, and zeros to pad.
        self.axes, self.variances = np.zeros((count, years, years)), np.ones((count, years))
        self.ends, self.lengths = np.zeros(spans.shape), spans.sum(axis=1, keepdims=True)
        self.logs, self.cell_weights = np.zeros((2, *data.deaths.shape))
        for p, (span, rough) in enumerate(zip(spans, pilots, strict=True)):
            n = span.sum()
            contrasts, self.variances[p, 1:n] = RevertingMisfit(self.step, True, False).axes(n)
            self.axes[p, span, :n] = np.column_stack([np.full(n, n**-0.5), contrasts])
            self.ends[p, np.flatnonzero(span)[[0, -1]]] = 1
            self.logs[p, span] = rough.log_rates + common[span]
            self.cell_weights[p, span] = rough.cell_weights
        self.real = 1.0 * (np.arange(years) < self.lengths)
        #: The coordinates that the data inform: the level takes the mean.
        self.seen = constant("own_seen", self.real * (np.arange(years) > 0))
        self.contrasts = self.axes * (np.arange(years) > 0)
        self.weights = constant("own_weights", [rough.weights for rough in pilots])[:, None]

    def left_by(self, trend: Term, values: dict[str, Any]) -> Any:
        """Give what the common term leaves of the observed log rates, by coordinate and age."""
        name, contrasts = trend.index.name, constant("own_contrasts", self.contrasts)
        index = (contrasts * values[name][:, None]).sum(axis=1)
        seen = constant("own_log_rates", self.contrasts.mT @ self.logs)
        return seen - trend.in_cells(values | {name: index})

    def law(self, term: Term, values: dict[str, Any]) -> tuple[Any, Any, Any]:
        """Give a deviation's autocorrelation, its sigma, and about its sd on each coordinate."""
        import pytensor.tensor as pt

        half_life, sigma = (values[f"{term.index.name}_{x}"] for x in ("half_life", "sigma"))
        ar = autocorrelation(half_life, constant("own_step", self.step))[:, None]
        angles = np.pi * np.minimum(np.arange(self.real.shape[1]) / self.lengths, 1)
        spectrum = 1 - 2 * ar * constant("own_cosines", np.cos(angles)) + ar**2
        spectrum += (1 - ar**2) / constant("own_lengths", 1.0 * self.lengths[:, 0])[:, None]
        return ar[:, 0], sigma, sigma[:, None] / pt.sqrt(spectrum)

    def steer(self, term: Term, law: tuple[Any, ...], lasting: Any, passing: Any) -> None:
        """Tell the guide about where the common index lies, and how closely it is known.

        It follows the populations that deviate least and have most deaths. ``lasting`` and
        ``passing`` are the misfit's variances.
        """
        import pytensor.tensor as pt

        (ar, sigma, _), cosines = law, self.guide.cosines
        years, shape = np.arange(len(cosines)), self.guide.pilot.values[term.factors[0].name]
        paths = [
            np.interp(years, years[span], rough.values[term.index.name])
            for span, rough in zip(self.spans, self.pilots, strict=True)
        ]
        size = constant("loading_squares", shape @ shape)
        noise = constant("own_noise", [1 / (x.weights @ shape**2) for x in self.pilots])
        angles = constant("common_cosines", np.cos(np.pi * years[1:] / len(years)))
        spectrum = 1 + ar[:, None] * (ar[:, None] - 2 * angles)
        slow, quick = sigma**2 + lasting / size, noise + passing / size
        weights = 1 / (slow[:, None] / spectrum + quick[:, None])
        self.guide.allow_for(size / (constant("own_cover", self.spans.mean(axis=1)) @ weights))
        present = constant("own_present", (self.spans[:, 1:] & self.spans[:, :-1]).T + 1e-9)
        mean = present @ (weights * constant("own_paths", paths @ cosines)) / (present @ weights)
        steps = (constant("cosine_steps", np.diff(cosines, axis=0)) * mean).sum(axis=1)
        self.guide.offset_by(-pt.concatenate([pt.zeros(1), steps.cumsum()])[:, None], shape[None])

    def index(self, name: str, law: tuple[Any, ...], score: Any, precision: Any) -> Any:
        """Add a deviation, and give its coefficients."""
        pm, (ar, sigma, sd), axes = import_pymc(), law, constant("own_axes", self.axes)
        masks = constant("own_ends", self.ends), constant("own_real", self.real)

        def exact(raw: str, offset: Any, scale: Any) -> Any:
            return pm.CustomDist(
                raw,
                *(offset, scale, axes, ar, sigma, *masks),
                logp=_logp,
                random=_random,
                support_point=lambda rv, size, offset, *others: 0 * offset,
                signature="(p,t),(p,t),(p,t,t),(p),(p),(p,t),(p,t)->(p,t)",
            )

        def read(draws: Any) -> Floats:
            return np.einsum("...pt,pti->...pi", draws[name], self.axes)

        found = self.guide.normal(
            name, 0, sd, score / precision, self.seen * precision, read, exact
        )
        pm.Deterministic(name, (axes * found[:, None]).sum(axis=2), dims=_CELLS[:2])
        return found

    def misfit(self, variances: Any, left: Any) -> Any:
        """Add the misfit."""

        def read(draws: Any) -> Floats:
            return self.contrasts.mT @ draws["misfit"]

        precision, sd = self.seen[..., None] * self.weights, variances[..., None] ** 0.5
        found = self.guide.normal("misfit", 0, sd, left, precision, read)
        contrasts = constant("own_contrasts", self.contrasts)
        return import_pymc().Deterministic("misfit", contrasts @ found, dims=_CELLS)

    def level(self, level: Level, rest: Any) -> Any:
        """Add the level of each age, given the rest of the log rates."""
        name, total, prior = level.name, self.cell_weights.sum(axis=1), level.prior.parameters
        assert prior is not None
        shares = self.cell_weights / total[:, None]
        guess = constant(f"pilot_{name}", (shares * self.logs).sum(axis=1))
        guess -= (constant("pilot_shares", shares) * rest).sum(axis=1)
        precision = constant(f"{name}_information", total)
        value = self.guide.normal(
            name, prior["mu"], prior["sigma"], guess, precision, lambda x: x[name]
        )
        return import_pymc().Deterministic(name, value, dims=("population", "age"))


def build(
    formula: JointFormula,
    data: Populations,
    parameters: list[Parameter],
    given: Any,
    coords: dict[str, Any],
) -> tuple[Any, Guide]:
    """Make the model, and give the guide that knows its coordinates."""
    pm, trend, misfit = import_pymc(), formula.trend, formula.whole.misfit
    overdispersed = any(x.name == "theta" for x in parameters)
    rough = pilot(formula.common, data.pooled(), overdispersed)
    tables, part = formula.net_tables(rough.values, data).values(), formula.own(rough.values)
    pilots = [pilot(part, table, overdispersed) for table in tables]
    guide = Guide(rough, parameters, given, True)
    height, tilt = (term for term in part.terms if term.index)
    with pm.Model(coords=coords, check_bounds=False, model=None) as model:
        values = {name: constant(name, x) for name, x in formula.whole.known(data).items()}
        own = _Own(guide, data, pilots, trend.in_cells(rough.values))
        for process, terms in part.processes.items():
            values |= process.prior(terms, guide)
        laws = own.law(height, values), own.law(tilt, values)
        lasting = passing = 0 * laws[0][1]
        if misfit:
            lasting = guide.parameter("misfit_lasting") ** 2
            passing = guide.parameter("misfit_passing") ** 2 if misfit.passing else passing
        variances = lasting[:, None] * constant("own_variances", own.variances) + passing[:, None]

        # The loading is told from the misfit, and the index from the deviations too.
        noise = constant("own_cell_noise", [1 / x.weights.mean() for x in pilots])[:, None]
        told = (own.seen / (variances + noise)).sum(axis=0)[1:]
        guide.allow_for(1 / (told + 1e-6))
        values[trend.factors[0].name] = guide.loading(trend)
        own.steer(height, laws[0], lasting, passing)
        values |= trend.index.process.prior([trend], guide)

        left = own.left_by(trend, values)
        shape, ages = (values[term.factors[0].name] for term in (height, tilt))
        information = own.weights / (1 + own.weights * variances[..., None])
        products = shape**2, shape * ages, ages**2, shape * left, ages * left
        total, cross, squares, score, tilting = ((information * x).sum(axis=2) for x in products)
        share = cross / (squares + laws[1][2] ** -2)
        first = own.index(
            height.index.name, laws[0], score - share * tilting, total - share * cross
        )
        second = own.index(tilt.index.name, laws[1], tilting - cross * first, squares)
        values |= {x.index.name: model[x.index.name] for x in (height, tilt)}

        log_rate = height.in_cells(values) + tilt.in_cells(values) + trend.in_cells(values)
        if misfit:
            left -= first[..., None] * shape + second[..., None] * ages
            log_rate += own.misfit(variances, left)
        log_rate += own.level(part.terms.of_kind(Level)[0], log_rate)[:, None]
        theta = guide.parameter("theta")[:, None, None] if overdispersed else None
        observe_deaths(data, log_rate, theta)
    return model, guide
