"""Li and Lee's coherent model of several populations."""

from bayesarima.core.parameters import log_normal, normal
from bayesarima.mortality.joint import JointModel, PopulationModel
from bayesarima.mortality.processes.reverting import Deviation, Reverting
from bayesarima.mortality.terms import CENTRED_AGE, Level, Loading, Period, Terms


class LiLeePopulation(PopulationModel):
    """The terms of one population in :class:`LiLee`."""

    # Only the common term and the scales are whitened, so the cost is linear in populations.
    _scaled = "alpha_raw", "own_kappa_raw", "own_slope_raw", "misfit_raw"

    def _log_rate(self, ages: int, step: float) -> Terms:
        alpha = Level("alpha", normal(-4, 5))
        beta = Loading("beta", normal(1 / ages, 1 / ages))
        drift, sigma = normal(0, 0.05 * ages * step), log_normal(0.02 * ages * step**0.5, 1)
        kappa = Period("kappa", self._period_process(step, drift=drift, sigma=sigma))
        own_kappa = Deviation("own_kappa", Reverting("own_kappa", 0.01 * ages, step))
        own_slope = Deviation("own_slope", Reverting("own_slope", 0.0004, step))
        return alpha + beta * kappa + beta * own_kappa + CENTRED_AGE * own_slope


class LiLee(JointModel):
    r"""Several populations with a common trend, and deviations that return to it.

    .. math::
        \log m_{p,t,x} = \alpha_{p,x} + \beta_x (\kappa_t + k_{p,t}) + s_{p,t} (x - \bar x)

    The common term is :class:`LeeCarter`'s. Each population's ``own_kappa`` :math:`k` and
    ``own_slope`` :math:`s` are stationary AR(1) processes, so the ratios of the populations' rates
    stay bounded. Every method takes as ``data`` a dict of the populations' data, by name. They must
    have the same ages, and may cover different years. ``fit`` gives a :class:`JointMortalityFit`.

    Parameters
    ----------
    misfit, changing_drift, likelihood
        As in :class:`LeeCarter`. The misfit also returns to zero.
    priors : dict, optional
        As in :class:`LeeCarter`, and for ``own_kappa_half_life``, ``own_kappa_sigma``,
        ``own_slope_half_life`` and ``own_slope_sigma``. One prior serves all populations.

    Notes
    -----
    Li and Lee estimate an age pattern for each population's deviation. In a joint posterior that is
    barely identified, so here it is the common pattern and a tilt, and the misfit takes the rest.

    References
    ----------
    Li and Lee (2005). Coherent mortality forecasts for a group of populations: An extension of the
    Lee-Carter method. *Demography* 42, 575-594.

    Examples
    --------
    >>> import bayesarima as ba
    >>> table, ages = ba.datasets.load("denmark"), slice(60, 89)
    >>> data = {x: ba.mortality_data(table, sex=x).sel(age=ages) for x in ("female", "male")}
    >>> fit = ba.LiLee().fit(data, method="bootstrap", replicates=20, random_seed=1)
    >>> fit.forecast(10, random_seed=1).life_expectancy_gap(65, "female", "male").shape
    (1, 20, 10)
    """

    _part_class = LiLeePopulation
    _scaled = LiLeePopulation._scaled
