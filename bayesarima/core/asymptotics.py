"""The asymptotic normal of a maximum-likelihood estimate."""

from collections.abc import Callable, Mapping

import numpy as np

from bayesarima.kernels.jit import Floats

_STEP = 1e-3  # of the central differences, in standard deviations


def covariance_root(covariance: Floats, negligible: float = 0.0) -> Floats:
    """Give R with ``R @ R.T == covariance``, whose variables may differ widely in scale.

    Eigenvalues of the correlation up to ``negligible`` count as 0, so that rounding does not break
    the constraints behind a singular covariance. One that is not finite is returned as it is.
    """
    if not np.isfinite(covariance).all():
        return covariance
    sd = np.sqrt(np.diag(covariance))
    units = np.where(sd > 0, sd, 1.0)
    # With the correlation V diag(lambda) V', R = diag(sd) V diag(sqrt(lambda)) V'.
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    roots = np.sqrt(np.where(eigenvalues > negligible, eigenvalues, 0))
    return (sd[:, None] * (vectors * roots)) @ vectors.T


def delta_method(
    function: Callable[[Floats], Mapping[str, Floats]], estimate: Floats, covariance: Floats
) -> dict[str, Floats]:
    """Give the standard errors, as one row each, of named functions of rows of parameters."""
    # With the gradient g and the covariance R R', se = sqrt(g' R R' g) = |R' g|. Each element of
    # R' g is the slope along a column of R, which a central difference gives.
    steps = _STEP * covariance_root(covariance).T
    above = function(estimate + steps)
    below = function(estimate - steps)
    errors = {}
    for name in above:
        slopes = (above[name] - below[name]) / (2 * _STEP)
        errors[name] = np.linalg.norm(slopes, axis=0, keepdims=True)
    return errors
