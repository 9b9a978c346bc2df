"""Series without noise, which the automatic models continue exactly."""

from typing import NamedTuple

import numpy as np

from bayesarima.arima.spec.design import Design, NoNoiseError
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.orders import Structure
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.data.scales import Pivoted
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn


class Exact(NamedTuple):
    """A differencing and linear coefficients that leave no noise, perhaps on an average's scale."""

    structure: Structure
    linear: Floats
    scale: Pivoted | None

    def parameters(self, count: int) -> ParameterSets:
        """Warn that the series has no noise, and give the parameters that continue it."""
        described = "it"
        if self.scale is not None:
            described = "its square root" if self.scale.lam else "its logarithm"
        warn(
            f"The series has no noise: {self.structure} describes {described} exactly. The "
            "forecast continues it, and its intervals have no width.",
            ModelWarning,
            key="no_noise",
        )
        linear = np.tile(self.linear, (count, 1))
        no_arma = np.empty((count, 0))
        return ParameterSets(self.structure, no_arma, linear, np.zeros(count), scale=self.scale)


def find_exact(data: Observations, period: int) -> Exact | None:
    """Find the simplest differencing that leaves no noise, if there is one."""
    spare = data.observed - len(data.exog)
    forms = [(0, 0), (1, 0), (0, 1), (2, 0)] if period > 1 else [(0, 0), (1, 0), (2, 0)]
    for d, seasonal_d in forms:
        structure = Structure(d=d, D=seasonal_d, period=period if seasonal_d else 1, constant=True)
        # A few points on a line or a parabola are too easily chance.
        if structure.degree and spare < structure.degree + 2 + d + seasonal_d:
            continue
        try:
            Design(structure, data)
        except NoNoiseError as error:
            scale = data.scale if isinstance(data.scale, Pivoted) else None
            return Exact(structure, error.linear, scale)
        except ValueError:
            if not structure.degree:
                raise
    return None
