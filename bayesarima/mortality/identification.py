"""Decide whether a written sum can be identified, and work out the constraints that do it."""

import itertools

import numpy as np

from bayesarima.kernels.jit import Floats
from bayesarima.mortality.bases import cell_cohorts
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.notation import (
    PUBLIC,
    Cohort,
    Estimated,
    Factor,
    Level,
    Loading,
    Period,
    Polynomial,
    Sum,
    factor_of,
    written,
)

MAX_PERIODS = 8
_TERMS = (
    *({kind} for kind in (Level, Period, Cohort)),
    {Loading, Period},
    {Polynomial, Period},
    {Loading, Cohort},
)
# The dimensions, parameters and data of a fit and of its PyMC model.
_TAKEN = {
    *("chain", "draw", "statistic", "cell", "population", "year", "age", "cohort", "event"),
    *("index", "pair", "age_width", "year_width", "member", "rate", "deaths", "exposure"),
    *("sigma", "correlation", "theta", "ar", "ma", "ar_lag", "ma_lag", "drift", "misfit"),
    *("years", "contrasts", "contrast_squares", "cell_cohorts", "year_basis", "log_normaliser"),
    *("centred_age", "squared_age", "observed_deaths", "walk_variances", "offset_variances"),
}
_TAKEN_STARTS = (
    *("drift_", "misfit_", "event_", "cohort_", "index_", "sigma_", "theta_"),
    *("contrasts_", "contrast_squares_"),
    *("correlation_", "mean_", "sd_", "pilot_", "age_power_"),
)
_TAKEN_ENDS = ("_raw", "_partial", "_noise", "_half_life", "_information", "_response", "__")
# A cell's log rate strays from any surface by about so much, however many its deaths.
_STRAY = 0.03
_ROUNDS = 30


def power_of(term: tuple[Factor, ...]) -> int | None:
    """Give the power of age that multiplies a term's index, or None if a loading does."""
    if factor_of(term, Loading):
        return None
    polynomial = factor_of(term, Polynomial)
    return polynomial.degree if polynomial else 0


def period_powers(log_rate: Sum) -> list[int | None]:
    """Give :func:`power_of` each term that has a period index."""
    return [power_of(term) for term in log_rate.terms if Period in map(type, term)]


def _check_term(term: tuple[Factor, ...]) -> None:
    kinds = {type(factor) for factor in term}
    if not kinds <= set(PUBLIC):
        raise TypeError(
            f"log_rate has {written(term)}, of a class that a file cannot hold. Use the five "
            "classes of bayesarima.terms."
        )
    if kinds not in _TERMS or len(kinds) < len(term):
        raise ValueError(
            f"log_rate has the term {written(term)}, which cannot be estimated. A term is a Level, "
            "a Period or a Cohort alone, Loading * Period, Polynomial * Period or Loading * Cohort."
        )


def _check_names(log_rate: Sum) -> None:
    for first, second in itertools.combinations(log_rate.terms, 2):
        names = [{x.name for x in term if isinstance(x, Estimated)} for term in (first, second)]
        if twice := names[0] & names[1]:
            raise ValueError(
                f"log_rate has the name {min(twice)!r} in both {written(first)} and "
                f"{written(second)}. Give each factor a name of its own."
            )
    for term in log_rate.terms:
        own = [x.name for x in term if isinstance(x, Estimated)]
        if len(set(own)) < len(own):
            raise ValueError(
                f"log_rate has the name {own[0]!r} twice in {written(term)}. Give each factor a "
                "name of its own."
            )
        for name in own:
            if name in _TAKEN or name.startswith(_TAKEN_STARTS) or name.endswith(_TAKEN_ENDS):
                raise ValueError(
                    f"log_rate has the name {name!r} in {written(term)}, which a fit needs for "
                    "something else. Choose another, such as 'k1'."
                )


def _check_apart(log_rate: Sum) -> None:
    """Refuse two terms between which any amount can move without changing a rate."""
    for first, second in itertools.combinations(log_rate.terms, 2):
        pair = f"{written(first)} and {written(second)}"
        if factor_of(first, Cohort) and factor_of(second, Cohort):
            raise ValueError(
                f"log_rate has two cohort effects, {pair}, which cannot be identified. Keep one."
            )
        levels = factor_of(first, Level) and factor_of(second, Level)
        periods = factor_of(first, Period) and factor_of(second, Period)
        same_power = power_of(first) is not None and power_of(first) == power_of(second)
        if levels or (periods and same_power):
            raise ValueError(
                f"log_rate cannot be identified: the data show only the sum of {pair}. Keep one."
            )


def check_identified(log_rate: Sum) -> None:
    """Refuse a sum whose terms the data cannot tell apart, or that describes no mortality."""
    for term in log_rate.terms:
        _check_term(term)
    _check_names(log_rate)
    _check_apart(log_rate)
    powers = period_powers(log_rate)
    if not powers and not log_rate.factors(Cohort):
        raise ValueError(
            f"log_rate is {log_rate}, in which nothing changes over the years. Add a Period."
        )
    if len(powers) > MAX_PERIODS:
        raise ValueError(
            f"log_rate has {len(powers)} period indices, past the limit of {MAX_PERIODS}."
        )
    if log_rate.factors(Level):
        return
    if loaded := [term for term in log_rate.terms if factor_of(term, Loading)]:
        raise ValueError(
            f"log_rate has {written(loaded[0])} and no Level, so the loading would have to be both "
            "the age pattern of the rates and that of their change. Add a Level."
        )
    if not {0, 1} <= set(powers):
        raise ValueError(
            f"log_rate is {log_rate}, which lacks the height of the rates or their rise with age. "
            "Add a Level, or have both a Period alone and Polynomial(1) * Period."
        )


def cohort_trend(log_rate: Sum) -> tuple[int, int]:
    """Give the degree of the trend that the cohort effect must lack, and how many are loose.

    A trend of degree d in the year of birth is

        (year - age)^d = sum over j of (d choose j) year^(d - j) (-age)^j.

    The other terms can take it over if each power of age below d has a period index, and the power
    d has one too or the model has a level. Each loading can stand in for a power that is absent.
    The trend is then only nearly taken over, and its degree is loose: see ``CohortIndex``.
    """
    powers = period_powers(log_rate)
    absent = [power for power in range(2 * MAX_PERIODS) if power not in powers]
    if not log_rate.factors(Level):
        return absent[0] - 1, 0
    degree = absent[powers.count(None)]
    if any(factor_of(term, Cohort) and factor_of(term, Loading) for term in log_rate.terms):
        return degree, degree  # the trends are taken over exactly only where its loading is even
    return degree, degree - absent[0]


def principal_loadings(data: Table, known: Floats, count: int, cohorts: bool) -> Floats:
    """Give the age patterns of the log rates' first principal components, as rows.

    Several loadings B and their indices K give the same rates as B M and K M^-T for any matrix M,
    and a loading can trade with a ``known`` profile too. So they are held to these patterns, which
    are orthogonal to the known ones. Each has the root mean square of a loading that is even.
    """
    deaths, exposure = data.counts
    years, ages = deaths.shape
    logs = np.log((deaths + 0.5) / np.where(data.used, exposure, 1))
    cells = np.maximum(data.used.sum(axis=0), 1)
    weights = 1 / (cells / (deaths.sum(axis=0) + 0.5) + _STRAY**2)
    root = np.sqrt(weights)
    given = np.linalg.qr((known * root).T)[0]
    born = cell_cohorts(years, ages).ravel()
    cell_weights = np.tile(weights, years)

    # Alternate between the cohort effect and the components, and fill missing cells from the fit.
    fitted = np.broadcast_to((logs * data.used).sum(axis=0) / cells, logs.shape)
    by_cohort = np.zeros(logs.shape)
    for _ in range(_ROUNDS):
        filled = np.where(data.used, logs, fitted)
        centred = filled - by_cohort - (filled - by_cohort).mean(axis=0)
        left = centred * root - (centred * root) @ given @ given.T
        patterns = np.linalg.svd(left, full_matrices=False)[2][:count]
        residuals = (left - left @ patterns.T @ patterns) / root
        fitted = filled - residuals
        if cohorts:
            totals = np.bincount(born, cell_weights * (by_cohort + residuals).ravel())
            by_cohort = (totals / np.bincount(born, cell_weights))[born].reshape(logs.shape)

    # An age with few deaths would have a large loading by chance, so it is shrunk to zero.
    loadings = patterns * root / (weights + 0.1 * weights.max())
    plain = np.linalg.qr(known.T)[0]
    loadings -= loadings @ plain @ plain.T
    largest = loadings[np.arange(count), np.abs(loadings).argmax(axis=1)]
    sizes = np.sqrt((loadings**2).mean(axis=1)) * np.sign(largest)
    return loadings / (ages * sizes[:, None])
