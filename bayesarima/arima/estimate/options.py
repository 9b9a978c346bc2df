"""The options of ``fit``, with the defaults of the models of a series."""

from functools import partial

from bayesarima.arima.estimate import bayes, bootstrap
from bayesarima.core.options import check_fit_options
from bayesarima.data.checks import SERIES_METHODS

check_options = partial(
    check_fit_options, bayes.DEFAULTS, bootstrap.SCHEMES, methods=SERIES_METHODS
)
