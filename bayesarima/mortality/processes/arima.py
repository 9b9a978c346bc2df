"""An index that follows a given ARIMA model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.arima.estimate.methods import estimate
from bayesarima.arima.estimate.mle import standard_errors
from bayesarima.arima.estimate.options import check_options
from bayesarima.arima.predict.future import error_paths
from bayesarima.arima.predict.smoothing import gap_draws
from bayesarima.arima.spec.model_spec import ARIMASpec
from bayesarima.arima.spec.parameters import ParameterSets, coordinates
from bayesarima.core.options import Options
from bayesarima.core.parameters import CORRELATION, POSITIVE, Parameter
from bayesarima.core.priors import Prior
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.kernels.polynomials import integrate
from bayesarima.kernels.prediction import colour
from bayesarima.messages import recording, warn_again
from bayesarima.mortality.processes.paths import add_index, step_cosines, unit_drift
from bayesarima.mortality.processes.process import Estimates, Process, ProcessFit
from bayesarima.mortality.variables import Law, Variables, constant
from bayesarima.mortality.vectors import Index, Values
from bayesarima.sampling.imports import import_pymc

EXAMPLE = "such as ba.ARIMA((1, 1, 0), constant=True)"
_PARTIALS = Prior("Uniform", {"lower": -1.0, "upper": 1.0})


def check_index(index: ARIMASpec) -> None:
    """Refuse an ARIMA model that cannot be that of a period index."""
    structure = index.structure
    seasonal = structure.P or structure.D or structure.Q
    if structure.d not in (1, 2) or (structure.d == 2 and structure.constant) or seasonal:
        raise ValueError(
            f"index is {structure}. It must have one difference, or two and no constant, and no "
            f"seasonal part, {EXAMPLE}."
        )
    if index.transform is not None or index.needs_exog:
        raise ValueError("index must have no transform and no regressors. Leave them out.")
    if structure.held_count:
        raise ValueError("index must have no chosen lags and nothing fixed. Use plain orders.")
    if given := index.noise_options():
        raise ValueError(
            f"index must have no {' or '.join(given)}. Its innovations are normal, "
            "and events go to the mortality model."
        )
    if extra := sorted(set(index.priors) - set(_names(index))):
        raise ValueError(f"index has priors for {extra}. Set them for {_names(index)}.")


def _names(spec: ARIMASpec) -> list[str]:
    drift = ["drift"] if spec.structure.constant else []
    return [*spec.structure.blocks, *drift, "sigma"]


def _parameters(spec: ARIMASpec, values: Values) -> ParameterSets:
    columns = [np.reshape(values[name], (values["sigma"].size, -1)) for name in _names(spec)]
    return ParameterSets.from_table(spec.structure, np.hstack(columns))


def _series(path: Floats, cells: Ints) -> pd.Series:
    return pd.Series(np.where(cells, path, np.nan), name="kappa")


def arima_law(steps: Any, differences: int, drift: Any, sigma: Any, arma: Mapping[str, Any]) -> Law:
    """Give the law of an ARIMA path's coefficients on the cosines ``steps``."""
    import pytensor.tensor as pt

    from bayesarima.arima.distribution import ARIMAErrors

    pm = import_pymc()

    def errors(steps: Any, drift: Any, sigma: Any, *blocks: Any) -> Any:
        mean = drift + pt.zeros_like(steps[0])
        given = dict(zip(arma, blocks, strict=True))
        return ARIMAErrors.dist(mean, sigma, **given, d=differences - 1)

    def logp(raw: Any, offset: Any, scale: Any, steps: Any, *process: Any) -> Any:
        value = steps @ (offset + scale * raw)
        return pm.logp(errors(steps, *process), value).sum() + pt.log(scale).sum()

    def draw(offset: Any, scale: Any, steps: Any, *process_and_size: Any) -> Any:
        return (errors(steps, *process_and_size[:-1]) @ steps - offset) / scale

    def law(name: str, offset: Any, scale: Any) -> Any:
        return pm.CustomDist(
            name,
            *(offset, scale, steps, pt.as_tensor(drift), sigma, *arma.values()),
            dist=draw,
            logp=logp,
            support_point=lambda rv, size, offset, *others: pt.zeros_like(offset),
            signature=f"(n),(n),(n,n),(),(){''.join(f',({x})' for x in arma)}->(n)",
        )

    return law


@dataclass(frozen=True, eq=False)
class ArimaProcess(Process):
    """One index under the model ``spec``. ``drift`` and ``sigma`` are default priors."""

    spec: ARIMASpec
    drift: Prior | None = None
    sigma: Prior | None = None

    def parameters(self, names: list[str]) -> list[Parameter]:
        """List the parameters, with their default priors."""
        meaning = f"{names[0]}'s {{}} terms; by default on partial autocorrelations"
        arma = [
            Parameter(x, (f"{x}_lag",), _PARTIALS, CORRELATION, meaning.format(x.upper()))
            for x in self.spec.structure.blocks
        ]
        drift = Parameter("drift", (), self.drift, meaning=f"mean step of {names[0]}")
        sigma = Parameter("sigma", (), self.sigma, POSITIVE, f"sd of {names[0]}'s innovations")
        return [*arma, drift, sigma] if self.spec.structure.constant else [*arma, sigma]

    def coords(self, names: list[str]) -> dict[str, Any]:
        """Label the lags."""
        return coordinates(self.spec.structure, [])

    def describe(self, names: list[str]) -> list[str]:
        """Say what the index follows."""
        return [f"{names[0]} is {self.spec.structure}"]

    def add_indices(self, indices: list[Index], variables: Variables) -> None:
        """Add the index, in the units of a random walk with the same differencing."""
        from bayesarima.arima.stationary import arma_priors

        structure = self.spec.structure
        steps, variances = step_cosines(indices[0], variables)
        drift = variables.values["drift"] if structure.constant else 0.0
        sigma = variables.values["sigma"]
        spread = 1.0
        if structure.d == 2:
            spread = constant("index_spread", np.sqrt(np.append(len(steps) ** 2, variances[1:])))
        arma = arma_priors(structure, variables.priors)
        law = arima_law(constant("index_steps", steps), structure.d, drift, sigma, arma)
        add_index(indices[0], variables, drift * unit_drift(variances), sigma * spread, law)

    def free_variables(self, draws: Values) -> dict[str, Any]:
        """Give the partial autocorrelations behind coefficients that have the default prior."""
        found = _parameters(self.spec, draws)
        return found.sampled_variables(draws["sigma"].shape, self.spec.priors)

    def fit(
        self, point: Floats, draws: Floats, cells: Ints, options: Options, fill: bool = True
    ) -> ProcessFit:
        """Fit the model to the estimated index, and unless told not to, ``fill`` its gaps."""
        rng = np.random.default_rng(options.seed.spawn(1)[0])
        number = len(draws)
        series = _series(point[0, :, 0], cells)
        how: dict[str, Any] = {"draws": number, "n_jobs": None}
        if options.method == "bootstrap":
            scheme = "parametric" if options.scheme == "parametric" else "residual"
            how = {"replicates": number, "scheme": scheme, "n_jobs": options.n_jobs}
        with recording() as caught:
            seen = self.spec.read(series, None)
            own = check_options(options.method, rng, options.progressbar, **how)
            found = estimate(self.spec, seen, own)
        # A mortality fit has no correction of the bootstrap's bias, which its summary shows.
        warn_again(x for x in caught if x.key != "bootstrap_bias")
        maximum = found.maximum
        assert maximum is not None

        def corrected(values: Values) -> dict[str, Floats]:
            """As for the random walk, divide sigma's sum of squares by its degrees of freedom."""
            factor = np.sqrt(maximum.nobs / max(maximum.nobs - maximum.coefficients, 1))
            return {name: values[name] for name in _names(self.spec)} | {
                "sigma": values["sigma"] * factor
            }

        best = corrected(maximum.estimates.variables())
        errors = corrected(standard_errors(maximum.estimates, maximum.covariance))
        rows = np.arange(number) % found.count  # some refits may have failed
        sample = {name: x[rows] for name, x in corrected(found.drawn().variables()).items()}
        if fill and (gaps := cells == 0).any():
            point, draws = point.copy(), draws.copy()
            point[:, gaps, 0] = gap_draws(_parameters(self.spec, best), seen, None)
            draws[:, gaps, 0] = gap_draws(_parameters(self.spec, sample), seen, rng)
        return ProcessFit(point, draws, Estimates(best, errors, sample))

    def extend(
        self, values: Values, path: Floats, cells: Ints, method: str, horizon: int, rng: Any
    ) -> Floats:
        """Draw the future."""
        parameters = _parameters(self.spec, values)
        structure = self.spec.structure
        past = path[..., 0]
        shocks = rng.standard_normal((len(past), horizon))
        if method == "mle" and not cells.all():  # every row is the estimate, which has gaps
            seen = self.spec.read(_series(past[0], cells), None)
            return np.hstack([past, error_paths(parameters, seen, shocks, rng)])[..., None]
        drift = parameters.mu[:, None]
        d = structure.d
        errors = np.ascontiguousarray(np.hstack([np.diff(past, d) - drift, shocks]))
        known = errors.shape[1] - horizon
        scaled = shocks * parameters.sigma[:, None]
        for arma, row, own in zip(parameters.arma, errors, scaled, strict=True):
            colour(arma, structure.orders, row, known, own)
        summed = np.ascontiguousarray(np.hstack([past[:, -d:], errors[:, known:] + drift]))
        integrate(summed, structure.polynomial)
        return np.hstack([past, summed[:, d:]])[..., None]
