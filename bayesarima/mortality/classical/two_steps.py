"""The classical fit of a model of age by year: first the terms, then each index's process."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesarima.core.asymptotics import delta_method
from bayesarima.core.options import Options
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn
from bayesarima.mortality.classical.estimate import fit_surface
from bayesarima.mortality.classical.events import with_events
from bayesarima.mortality.classical.term_surface import TermSurface, sparse_ages
from bayesarima.mortality.counts import log_likelihood
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.formula import Formula, cells_by, stacked, unstacked
from bayesarima.mortality.processes.ordinary import ordinary_table
from bayesarima.mortality.processes.process import Estimates
from bayesarima.mortality.suitability import MIN_YEARS
from bayesarima.mortality.terms import Cohort, Level, Period


def _check_maximum(formula: Formula, data: Table) -> None:
    """Refuse a year whose indices have no finite estimate, and warn of what a penalty holds."""
    deaths, coords = data.counts[0], formula.coords(data)
    ages = (deaths > 0).sum(axis=1)
    sparse = data.used.any(axis=1) & (ages < len(formula.terms.of_kind(Period)))
    if sparse.any():
        raise ValueError(
            f"The year {coords['year'][sparse][0]} has deaths at {ages[sparse][0]} ages, too few "
            "for the likelihood to have a maximum. Leave it out, or use method='bayes'."
        )
    held = {"age": sparse_ages(formula, deaths)}
    if formula.terms.of_kind(Cohort):
        held["cohort"] = (cells_by("cohort", data.used) > 0) > (cells_by("cohort", deaths > 0) > 0)
    for axis, marked in held.items():
        if marked.any():
            names = " and ".join(x.name for x in formula.parameters if x.dims == (axis,))
            warn(
                f"{axis.title()}s {coords[axis][marked].tolist()} have deaths in too few years for "
                f"maximum likelihood, so a weak penalty holds their {names}. Leave out or group "
                "the sparse ages, or use method='bayes'.",
                ModelWarning,
                key="sparse_deaths",
            )


def _recentred(formula: Formula, data: Table, values: dict[str, Floats]) -> dict[str, Floats]:
    """Give the variables that change when each period index is made to sum to 0 again."""
    changed: dict[str, Floats] = {}
    for level in formula.terms.of_kind(Level):
        for term in formula.terms:
            if isinstance(term.index, Period):
                mean = values[term.index.name].mean(axis=1, keepdims=True)
                shift = term.in_cells(formula.known(data) | values | {term.index.name: mean})[:, 0]
                changed[level.name] = changed.get(level.name, values[level.name]) + shift
                changed[term.index.name] = values[term.index.name] - mean
    return changed


def fit_in_two_steps(
    formula: Formula, data: Table, likelihood: str, options: Options
) -> tuple[Estimates, dict[str, Any]]:
    """Give the estimates, and what is saved of how they were found."""
    if formula.events:
        plain, ordinary = replace(formula, events=None), ordinary_table(formula.events)
        if ordinary.used.any(axis=1).sum() < MIN_YEARS:
            raise ValueError(
                f"Fewer than {MIN_YEARS} years lie outside the events and the years in which they "
                "fade. Give more years, or use method='bayes'."
            )
        whole, report = fit_in_two_steps(plain, ordinary, likelihood, options)
        whole = with_events(formula, whole, ordinary.used, options)
        point = {name: x[0] for name, x in whole.point.items()}
        mean = data.counts[1] * np.exp(formula.log_rates(point, data))
        loglik = log_likelihood(data.counts[0], mean, point.get("theta")).sum()
        return whole, report | {"loglik": float(loglik)}
    _check_maximum(formula, data)
    surface = TermSurface(formula, data, *data.counts, sparse_ages(formula, data.counts[0]))
    held = any(x.loose for x in formula.terms.of_kind(Cohort)) and not surface.loosened(
        *data.counts
    )
    if held:
        warn(
            "The likelihood has no maximum that could be found, as a trend can move without end "
            "between the period and cohort terms. The cohort effect is held to have no linear "
            "trend, as in the posterior.",
            ModelWarning,
            key="no_maximum",
        )
    found = fit_surface(surface, *data.counts, likelihood, options)
    found.report.update({"held": 1} if held else {})
    point, draws = surface.named(found.values[None]), surface.named(found.draws)
    errors = surface.named(np.sqrt(np.maximum(np.diag(found.covariance), 0))[None])
    if formula.derived:
        errors = delta_method(
            lambda x: formula.completed(surface.named(x), data), found.values, found.covariance
        )
    others = []
    for process, terms in formula.processes.items():
        cells = cells_by(terms[0].index.axis, data.used)
        fitted = process.fit(stacked(terms, point), stacked(terms, draws), cells, options)
        point |= unstacked(terms, fitted.point)
        draws |= unstacked(terms, fitted.draws)
        others.append(fitted.parameters)
    moved = {}
    if not data.used.any(axis=1).all():
        point |= _recentred(formula, data, point)
        draws |= (moved := _recentred(formula, data, draws))
    point, draws = formula.completed(point, data), formula.completed(draws, data)
    # What depends on the steps filled in has no standard error but that of its draws.
    for x in (x for x in formula.parameters if x.name in errors):
        filled = (cells_by(x.dims[0], data.used) == 0) & (x.dims != ("age",)) | (x.name in moved)
        errors[x.name] = np.where(filled, draws[x.name].std(axis=0), errors[x.name])
    return Estimates(point, errors, draws).joined(*others, found.theta), found.report
