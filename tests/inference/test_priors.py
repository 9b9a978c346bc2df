"""The checks of users' priors."""

import numpy as np
import pytest

import bayesarima as ba
from bayesarima._inference.imports import import_pymc
from bayesarima._inference.priors import as_prior
from tests.mortality.tables import gompertz_lines, one_year

pm = import_pymc()


@pytest.mark.parametrize(
    ("dist", "positive", "correlation"),
    [
        (pm.Normal.dist(0.5, 0.001), False, False),
        (pm.Logistic.dist(0.5, 0.001), False, False),
        (pm.LogNormal.dist(-3, 0.1), True, False),
        (pm.Weibull.dist(2, 0.1), True, False),
        (pm.Beta.dist(2, 2), True, True),
        (pm.Uniform.dist([-1, 0], 1), False, True),
        (pm.TruncatedNormal.dist(0, 1, lower=0), True, False),
        (pm.Triangular.dist(-0.5, -0.4, -0.45), False, True),
        (pm.Truncated.dist(pm.Logistic.dist(0, 1), 0, 1), True, True),
        (pm.Mixture.dist([0.5, 0.5], [pm.HalfNormal.dist(1), pm.Gamma.dist(2, 1)]), True, False),
    ],
)
def test_a_prior_is_judged_by_its_support_not_its_bulk(dist, positive, correlation):
    prior = as_prior("x", dist)
    assert (prior.lies_within(0), prior.lies_within(-1, 1)) == (positive, correlation)


def test_priors_that_cross_a_bound_are_refused():
    with pytest.raises(ValueError, match="makeham lies between 0 and inf"):
        ba.Gompertz(law="makeham", priors={"makeham": pm.Normal.dist(4e-4, 5e-5)}).fit(one_year())
    with pytest.raises(ValueError, match="correlation lies between -1 and 1"):
        model = ba.DynamicGompertz(priors={"correlation": pm.LogNormal.dist(-1, 1)})
        model.fit(gompertz_lines()[0])


def test_a_random_parameter_is_refused_inside_another_distribution_too():
    inner = pm.Logistic.dist(pm.Normal.dist(), 1)
    for dist in (inner, pm.Truncated.dist(inner, 0), pm.Mixture.dist(np.ones(2) / 2, [inner] * 2)):
        with pytest.raises(ValueError, match="random parameter"):
            as_prior("sigma", dist)
