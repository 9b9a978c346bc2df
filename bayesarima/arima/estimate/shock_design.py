"""What the kernels take for a model with events, heavy tails or changing volatility."""

from dataclasses import dataclass, replace

import numpy as np

from bayesarima.arima.departures import Departures
from bayesarima.arima.design import Design, ScaledDraws
from bayesarima.arima.observations import Observations
from bayesarima.arima.orders import Structure
from bayesarima.arima.parameters import Parameters
from bayesarima.arima.priors import SeriesPriors
from bayesarima.data.scales import Pivoted
from bayesarima.kernels.gaps import fill_gaps
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.kernels.shock_filter import SCORED, START_UP
from bayesarima.kernels.shock_posterior import ShockProblem, shock_draws
from bayesarima.kernels.shock_prediction import statuses


@dataclass(frozen=True, eq=False)
class ShockDesign:
    """The whole series from ``start`` on, on the scale of the design of its ordinary points."""

    design: Design
    data: Observations
    departures: Departures
    start: int
    status: Ints
    rows: Floats
    prior: Floats
    sigma_scale: float
    constant: float

    @classmethod
    def of(
        cls, design: Design, data: Observations, departures: Departures, priors: SeriesPriors | None
    ) -> "ShockDesign":
        """Gather the rows. Without ``priors`` the problems are those of the likelihood."""
        structure, seen = design.structure, np.flatnonzero(~np.isnan(data.values))
        start, steps = int(seen[0]), slice(seen[0], seen[-1] + 1)
        values = data.values[steps]
        columns = [structure.trend(len(values))] * structure.constant
        columns += [fill_gaps(column.copy()) for column in data.exog[:, steps]]
        linear = np.reshape(columns, (len(columns), len(values)))
        residual = fill_gaps(values - design.centre @ linear)
        rows = np.vstack([design.axes.T @ linear, residual])
        if structure.degree:  # a level that differencing removes would only cost precision
            rows -= rows[:, :1]
        prior, sigma_scale, constant = np.zeros((len(rows), len(rows))), 0.0, 0.0
        if priors is not None:
            plain, constant = priors.for_kernels(design)
            prior = plain.prior[design.unknowns :, design.unknowns :].copy()
            sigma_scale = plain.sigma_scale
        status = statuses(np.isnan(values), structure.polynomial)
        return cls(
            design,
            data,
            departures,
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

    def having(self, departures: Departures) -> "ShockDesign":
        """Change the departures, and keep the scale."""
        return replace(self, departures=departures)

    def problem(self, structure: Structure, given: int = 0) -> ShockProblem:
        """Make the problem of the points after the first ``given``."""
        plan = self.departures.plan(structure, self.start, self.status, unit=self.design.scale)
        return ShockProblem(
            plan,
            structure.held,
            self.rows,
            self.prior,
            *self.departures.priors,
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
        return np.concatenate([arma, np.zeros(self.departures.size + self.size), [log_sigma]])

    def in_units(self, structure: Structure, draws: ScaledDraws) -> Parameters:
        """Give the user's parameters. The kernels' ``arma`` has the further ones too."""
        plain = self.design.in_units(structure, draws)
        arma, further = np.split(draws.arma, [structure.size], axis=1)
        return replace(
            plain, arma=arma, further=further, departures=self.departures, scale=self.own_scale
        )

    def parameters(self, structure: Structure, positions: Floats) -> Parameters:
        """Give the user's parameters at positions."""
        return self.in_units(structure, at_positions(self.problem(structure), positions, False)[1])


def at_positions(
    problem: ShockProblem, positions: Floats, densities: bool
) -> tuple[Floats, ScaledDraws]:
    """Give each position's log density, if asked, and its parameters."""
    density, coefficients = shock_draws(
        np.array(positions, order="C"), problem, np.bool_(densities)
    )
    linear, sigma = (
        positions[:, -len(problem.series) : -1],
        np.exp(np.minimum(positions[:, -1], 50)),
    )
    return density, ScaledDraws(coefficients, linear, sigma)
