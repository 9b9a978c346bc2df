"""What a second process compiles while the first posterior on a machine compiles the rest."""

import numpy as np

from bayesarima.kernels import schur
from bayesarima.kernels.held import arma_at, arma_reverse
from bayesarima.kernels.likelihood import with_flat_prior
from bayesarima.kernels.polynomials import expand_reverse, integrate
from bayesarima.kernels.posterior import coefficient_draws, complete_draws, first_steps
from bayesarima.kernels.prediction import one_step, simulate
from bayesarima.kernels.regression import regress
from bayesarima.kernels.stationary import state_covariance, state_covariance_reverse


def _second_half_of_likelihood() -> None:
    """The first process starts with the first half, and finds these on disk when it gets here."""
    orders = np.array([1, 0, 0, 0, 1])
    rows = np.ones((1, 3))
    phi = np.array([0.5])
    found = regress(rows, rows[0], orders[:0], np.zeros((1, 1)), 1.0, 0, 0, True)
    expand_reverse(phi, orders, np.zeros(2), np.zeros(1))
    start = state_covariance(phi, phi[:0])[1]
    phi_bar, ma_bar, column_bar = np.zeros((3, len(start.column)))
    state_covariance_reverse(phi, start, column_bar, phi_bar, ma_bar)
    recursions = schur.gains(phi, start.column, 3)
    schur.reverse(recursions, start.column, rows, rows, found.errors_bar, rows[0], phi_bar)


def compile_others() -> None:
    """Compile the kernels of a first fit and its forecast, the soonest needed first."""
    _second_half_of_likelihood()
    orders = np.array([1, 0, 0, 0, 1])
    rows = np.ones((1, 3))
    none = np.empty((1, 0))
    position = np.zeros(2)
    problem = with_flat_prior(orders, rows, None)
    arma = arma_at(position, orders, problem.held, False)
    first_steps(problem._replace(given=1))
    arma_reverse(arma, orders, problem.held, position[:1], position)
    draws = coefficient_draws(position[None], orders, problem.held)
    one_step(draws, none, orders, rows, None)
    simulate(draws, none, orders, rows, None, orders[:0], none, rows)
    integrate(rows, position)
    complete_draws(position[None], problem, none)
