"""A population's terms, split into those that all populations share and those that are its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesarima.core.parameters import Parameter
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.data.populations import Populations
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.formula import Formula
from bayesarima.mortality.processes.reverting import Reverting
from bayesarima.mortality.terms import Pattern, Term, Terms, Values, log_rates


def is_common(term: Term) -> bool:
    """Tell whether all populations share a term: it has an index that does not return."""
    return bool(term.index) and not isinstance(term.index.process, Reverting)


@dataclass(frozen=True, eq=False)
class JointFormula:
    """``whole`` is the model of any one population."""

    whole: Formula

    @cached_property
    def common(self) -> Formula:
        """The level and the common term: the model of the populations summed."""
        terms = Terms(x for x in self.whole.terms if not x.index or is_common(x))
        return Formula(terms, None, None, {})

    def own(self, values: Values | None = None) -> Formula:
        """The level and the deviations: one population's model, given the common ``values``."""
        loading = self.trend.factors[0]
        known = Pattern(loading.name, str(loading), lambda ages: (values or {})[loading.name])
        terms = Terms(
            Term(tuple(known if factor is loading else factor for factor in term.factors))
            for term in self.whole.terms
            if not is_common(term)
        )
        return Formula(terms, None, None, {})

    @cached_property
    def trend(self) -> Term:
        """The common term."""
        return next(filter(is_common, self.whole.terms))

    @cached_property
    def shared(self) -> set[str]:
        """The names of the variables that have no dimension ``population``."""
        return {x.name for x in self.common.parameters} - {x.name for x in self.own().parameters}

    def by_population(self, parameter: Parameter) -> Parameter:
        """Give one population's variable the dimension ``population``, unless it is shared."""
        own = parameter.name not in self.shared
        return replace(parameter, dims=(*["population"] * own, *parameter.dims))

    def log_rates(self, values: Values, data: Populations) -> Floats:
        """Give the log rates without any misfit, by leading axes, population, year and age."""
        spread = {x.name: values[x.name][..., None, :] for x in self.trend.factors}
        return log_rates(self.whole.terms, {**self.whole.known(data), **values, **spread})

    def net_tables(self, values: Values, data: Populations) -> dict[str, Table]:
        """Take an estimate of the common term into each population's exposure."""
        factors = np.exp(self.trend.in_cells(values))
        return {
            name: replace(table, exposure=table.exposure * factors[span])
            for (name, table), span in zip(data.tables.items(), data.spans, strict=True)
        }
