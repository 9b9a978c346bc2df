"""Kilian's correction of the bootstrap's bias, kept stationary and invertible."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.kernels.jit import Bools, Floats
from bayesarima.kernels.polynomials import to_partials
from bayesarima.messages import ModelWarning, warn

# A correction stops short of a partial autocorrelation of this size.
_EDGE = 0.999
_HALVINGS = 8
# A bias of this many sds takes the coverage of a 95% percentile interval below 90%.
_LARGE = 0.35


class Bias(NamedTuple):
    """What the estimator adds to the ARMA coefficients, and the factor that it puts on sigma.

    The linear coefficients have next to none.
    """

    arma: Floats
    sigma: float

    @classmethod
    def of(cls, estimates: ParameterSets, replicates: ParameterSets) -> "Bias":
        """Compare refits with the estimates that their series were made from."""
        shift = (replicates.arma - estimates.arma).mean(axis=0)
        arma = np.where(estimates.structure.free, shift, 0.0)
        return cls(arma, float(replicates.sigma.mean() / estimates.sigma[0]))

    def removed(self, parameters: ParameterSets) -> ParameterSets:
        """Take from each polynomial as much of its bias as leaves its roots allowed."""
        arma = parameters.arma.copy()
        for block in parameters.structure.blocks.values():
            own = arma[:, block.part]
            bias = self.arma[block.part]
            own -= _shares(own, bias, 1 if block.kind == "ar" else -1)[:, None] * bias
        return replace(parameters, arma=arma, sigma=parameters.sigma / self.sigma)


def _shares(coefficients: Floats, bias: Floats, sign: int) -> Floats:
    def inside(shares: Floats) -> Bools:
        moved = sign * (coefficients - shares[:, None] * bias)
        return np.abs(to_partials(moved, np.array([len(bias), 0, 0, 0, 1]))).max(axis=1) < _EDGE

    shares = inside(np.ones(len(coefficients))).astype(float)
    for step in 0.5 ** np.arange(1, _HALVINGS + 1):
        shares[(shares < 1) & inside(shares + step)] += step
    return shares


def warn_of_bias(estimates: ParameterSets, replicates: ParameterSets) -> None:
    """Warn where the bias of an ARMA coefficient, less its Monte Carlo error, is large."""
    structure = estimates.structure
    bias = Bias.of(estimates, replicates).arma
    sd = replicates.arma.std(axis=0)
    sizes = np.abs(bias) / np.where(sd > 0, sd, np.inf)
    if sizes.max(initial=0) > _LARGE + 2 / np.sqrt(len(replicates)):
        at = int(sizes.argmax())
        names = [f"{k}[{i + 1}]" for k, x in structure.blocks.items() for i in range(x.order)]
        warn(
            f"The estimate of {names[at]} has a bias of {bias[at]:.2g}, which is {sizes[at]:.1f} "
            "of its sd. The bootstrap doubles that bias, so its intervals cover too seldom.",
            ModelWarning,
            key="bootstrap_bias",
            remedy="Use bias_correction=True.",
        )
