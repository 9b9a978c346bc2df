"""What the kernels take for a model with events, heavy tails or changing volatility."""

from dataclasses import dataclass, replace

import numpy as np

from bayesarima.arima.spec.design import Design, ScaledDraws
from bayesarima.arima.spec.noise import NoiseModel
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.orders import Structure
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.arima.spec.priors import SeriesPriors
from bayesarima.data.scales import Pivoted
from bayesarima.kernels.gaps import fill_gaps
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.kernels.shock_filter import (
    FADING,
    LASTING,
    MISSING,
    PASSING,
    SCORED,
    START_UP,
    Plan,
)
from bayesarima.kernels.shock_posterior import ShockProblem, shock_draws
from bayesarima.kernels.shock_prediction import statuses

KINDS = {"fading": FADING, "passing": PASSING, "lasting": LASTING}


def plan_of(
    noise_model: NoiseModel,
    structure: Structure,
    start: int,
    status: Ints,
    known: int | None = None,
    unit: float = 1.0,
) -> Plan:
    """Describe the steps from ``start`` on for the kernels, for a series in some ``unit``.

    ``known`` is the number of those steps up to the last observation.
    """
    if noise_model.errors not in ("normal", "student_t"):
        raise ValueError(f"The kernels have no density for errors={noise_model.errors!r}.")
    if known is None:
        known = int(np.flatnonzero(status != MISSING)[-1]) + 1
    if noise_model.origin is not None:
        known = min(known, noise_model.origin - start)
    spans = noise_model.spans
    fading = noise_model.fading
    layout = [*structure.orders, noise_model.heavy, noise_model.changing, known]
    layout += [len(spans), len(fading)]
    for i, span in enumerate(spans):
        place = fading.index(i) if span.fades else -1
        layout += [span.first - start, span.last - start, KINDS[span.kind], place]
    reach = [span.reach / unit for span in spans]
    return Plan(np.array(layout, np.int64), np.append(reach, structure.polynomial), status)


@dataclass(frozen=True, eq=False)
class ShockDesign:
    """The whole series from ``start`` on, on the scale of the design of its ordinary points."""

    design: Design
    data: Observations
    noise_model: NoiseModel
    start: int
    status: Ints
    rows: Floats
    prior: Floats
    sigma_scale: float
    constant: float

    @classmethod
    def of(
        cls,
        design: Design,
        data: Observations,
        noise_model: NoiseModel,
        priors: SeriesPriors | None,
    ) -> "ShockDesign":
        """Gather the rows. Without ``priors`` the problems are those of the likelihood."""
        structure = design.structure
        seen = np.flatnonzero(~np.isnan(data.values))
        start = int(seen[0])
        steps = slice(seen[0], seen[-1] + 1)
        values = data.values[steps]
        columns = [structure.trend(len(values))] if structure.constant else []
        columns += [fill_gaps(column.copy()) for column in data.exog[:, steps]]
        linear = np.reshape(columns, (len(columns), len(values)))
        residual = fill_gaps(values - design.centre @ linear)
        rows = np.vstack([design.axes.T @ linear, residual])
        if structure.degree:  # a level that differencing removes would only cost precision
            rows -= rows[:, :1]
        prior = np.zeros((len(rows), len(rows)))
        sigma_scale = 0.0
        constant = 0.0
        if priors is not None:
            plain, constant = priors.for_kernels(design)
            prior = plain.prior[design.unknowns :, design.unknowns :].copy()
            sigma_scale = plain.sigma_scale
        status = statuses(np.isnan(values), structure.polynomial)
        return cls(
            design,
            data,
            noise_model,
            start,
            status,
            rows / design.scale,
            prior,
            sigma_scale,
            constant,
        )

    @property
    def size(self) -> int:
        """The number of linear coefficients that are estimated."""
        return self.design.size

    @property
    def first_predicted(self) -> int:
        """The number of steps that hold all the start-up points."""
        return int(np.flatnonzero(self.status == START_UP).max(initial=-1)) + 1

    @property
    def own_scale(self) -> Pivoted | None:
        """The scale, where it is one of several in an average."""
        return self.data.scale if isinstance(self.data.scale, Pivoted) else None

    def having(self, noise_model: NoiseModel) -> "ShockDesign":
        """Change the noise model, and keep the scale."""
        return replace(self, noise_model=noise_model)

    def problem(self, structure: Structure, given: int = 0) -> ShockProblem:
        """Make the problem of the points after the first ``given``."""
        plan = plan_of(self.noise_model, structure, self.start, self.status, unit=self.design.scale)
        return ShockProblem(
            plan,
            structure.held,
            self.rows,
            self.prior,
            *self.noise_model.priors,
            self.sigma_scale,
            given,
        )

    def offset(self, given: int = 0) -> float:
        """Give what the log density of a problem lacks. A ``Pivoted`` scale is undone in it."""
        scored = self.start + given + np.flatnonzero(self.status[given:] == SCORED)
        slopes = self.data.log_slopes[scored].sum() if self.own_scale else 0
        return float(self.constant - len(scored) * np.log(self.design.scale) + slopes)

    def position(self, arma: Floats, log_sigma: float = 0.0) -> Floats:
        """Make a position from the ARMA coordinates, with the others at their centres."""
        return np.concatenate([arma, np.zeros(self.noise_model.size + self.size), [log_sigma]])

    def in_units(self, structure: Structure, draws: ScaledDraws) -> ParameterSets:
        """Give the user's parameters. The kernels' ``arma`` has those of the noise model too."""
        plain = self.design.in_units(structure, draws)
        arma, noise_parameters = np.split(draws.arma, [structure.size], axis=1)
        return replace(
            plain,
            arma=arma,
            noise_parameters=noise_parameters,
            noise_model=self.noise_model,
            scale=self.own_scale,
        )

    def parameters(self, structure: Structure, positions: Floats) -> ParameterSets:
        """Give the user's parameters at positions."""
        return self.in_units(structure, at_positions(self.problem(structure), positions, False)[1])


def at_positions(
    problem: ShockProblem, positions: Floats, densities: bool
) -> tuple[Floats, ScaledDraws]:
    """Give each position's log density, if asked, and its parameters."""
    density, coefficients = shock_draws(
        np.array(positions, order="C"), problem, np.bool_(densities)
    )
    linear = positions[:, -len(problem.series) : -1]
    sigma = np.exp(np.minimum(positions[:, -1], 50))
    return density, ScaledDraws(coefficients, linear, sigma)
