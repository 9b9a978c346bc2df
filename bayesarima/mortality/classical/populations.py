"""Li and Lee's two steps: the trend of the summed populations, then each one's deviations."""

from typing import Any

import numpy as np

from bayesarima.core.options import Options
from bayesarima.kernels.jit import Bools, Floats
from bayesarima.mortality.classical.two_steps import fit_in_two_steps
from bayesarima.mortality.data.populations import Populations, naming
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.joint_formula import JointFormula
from bayesarima.mortality.processes.process import Estimates
from bayesarima.mortality.terms import Level


def _follow(
    formula: JointFormula, common: Estimates, own: Estimates, table: Table, span: Bools
) -> None:
    """Move the draws of a population's terms as a refit to each draw of the common term would.

    Otherwise the common term's error would be counted again in rates that the data fix.
    """
    loading, index = (x.name for x in formula.trend.factors)
    part = formula.own({loading: common.point[loading][0]})
    known, root = part.known(table), np.sqrt(table.counts[0].sum(axis=0) + 0.5)
    terms = [term for term in part.terms if term.index]
    profiles = np.array([known[term.factors[0].name] for term in terms])
    level = part.terms.of_kind(Level)[0].name
    for sign, values in ((-1, common.draws), (1, common.point)):
        path = values[index][:, span] + own.point[terms[0].index.name]
        mean = path.mean(axis=1, keepdims=True)
        shares = values[loading] @ (np.linalg.pinv((profiles * root).T) * root).T
        own.draws[level] = own.draws[level] + sign * mean * values[loading]
        for term, share in zip(terms, shares.T, strict=True):
            name = term.index.name
            own.draws[name] = own.draws[name] + sign * share[:, None] * (path - mean)


def _on_all_years(values: Floats, span: Bools) -> Floats:
    whole = np.zeros((len(values), len(span)))
    whole[:, span] = values
    return whole


def fit_populations(
    formula: JointFormula, data: Populations, likelihood: str, options: Options
) -> tuple[Estimates, dict[str, Any]]:
    """Give the estimates, and what is saved of how they were found."""
    with naming("the sum of the populations"):
        common, report = fit_in_two_steps(formula.common, data.pooled(), "poisson", options)
    point = {name: x[0] for name, x in common.point.items()}
    tables, part = formula.net_tables(point, data), formula.own(point)
    fits, reports = [], []
    for name, table in tables.items():
        with naming(name):
            own, facts = fit_in_two_steps(part, table, likelihood, options)
        fits.append(own)
        reports.append(facts)
    # Replicates that failed leave some fits with fewer.
    count = min(len(x) for fit in (common, *fits) for x in fit.draws.values())
    for fit in (common, *fits):
        fit.draws.update({name: x[:count] for name, x in fit.draws.items()})
    yearly = [term.index.name for term in part.terms if term.index]
    moved = [*yearly, part.terms.of_kind(Level)[0].name]
    for own, table, span in zip(fits, tables.values(), data.spans, strict=True):
        _follow(formula, common, own, table, span)
        own.errors.update({x: own.draws[x].std(axis=0, keepdims=True) for x in moved})
        for each in own:
            each.update({name: _on_all_years(each[name], span) for name in yearly})
    stacked = (
        {name: np.stack([each[name] for each in parts], axis=1) for name in parts[0]}
        for parts in zip(*fits, strict=True)
    )
    if options.method == "bootstrap":
        report["rootless_cells"] += sum(x["rootless_cells"] for x in reports)
        report["failed_replicates"] = options.count - count
    total = {"loglik": sum(x["loglik"] for x in reports), "populations": reports}
    return common.joined(Estimates(*stacked)), report | total
