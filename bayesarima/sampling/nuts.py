"""Run nutpie's NUTS on a log density over unconstrained coordinates."""

import contextlib
import dataclasses
import importlib
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple, TypeAlias

import numba
import numpy as np
import xarray as xr

from bayesarima.data.checks import MAX_CHAINS, MAX_DRAWS, check_int, check_number
from bayesarima.kernels.jit import Floats, callback
from bayesarima.sampling.imports import import_arviz
from bayesarima.sampling.libraries import private_names_of

Sampler: TypeAlias = Literal["auto", "pymc"]
_DOUBLES = numba.types.CPointer(numba.types.double)
#: ``density(size, position, gradient_out, value_out, data)``: 0, or 4 where there is no density.
NATIVE_DENSITY = numba.types.int64(numba.types.uint64, *[_DOUBLES] * 4)
_NATIVE_COPY = numba.types.int64(numba.types.uint64, numba.types.uint64, *[_DOUBLES] * 3)

_WORTH_THREADS = 2000

# nutpie's names of the statistics, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class NutsSettings:
    """Checked options of the sampler."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    cores: int | None = None
    sampler: str = "auto"
    #: What kept one fit from the compiled route, so that it is tried and reported once.
    obstacles: list[str] = dataclasses.field(default_factory=list, compare=False)

    def updated(self, **options: Any) -> "NutsSettings":
        """Replace these defaults by the options that are not ``None``, and check them."""
        new = dataclasses.replace(self, **{k: v for k, v in options.items() if v is not None})
        chains = check_int("chains", new.chains, 1, MAX_CHAINS)
        return NutsSettings(
            check_int("draws", new.draws, 1, MAX_DRAWS // chains),
            check_int("tune", new.tune, 1, MAX_DRAWS // chains),
            chains,
            check_number("target_accept", new.target_accept, 0, 1),
            None if new.cores is None else check_int("n_jobs", new.cores, 1),
            new.sampler,
        )


class Chains(NamedTuple):
    """Positions by chain, draw and coordinate, and the ``sample_stats`` group."""

    positions: Floats
    stats: xr.Dataset


def _nutpie(module: str = "") -> Any:
    import_arviz()
    with private_names_of("nutpie"):
        return importlib.import_module(f"nutpie{module}")


def for_nearly_normal(longest_step: float = 1.0) -> dict[str, Any]:
    """Give the options that make nutpie follow a normal density's paths exactly, if it can.

    Its steps then err only by what the density has beyond that normal, and can be twice as long.
    """
    release = tuple(map(int, re.findall(r"\d+", _nutpie().__version__)[:3]))
    options = {"exact_normal_trajectory": True, "max_step_size": longest_step}
    return options if release >= (0, 16, 11) else {}


def with_correlations() -> dict[str, Any]:
    """Give the options that make nutpie learn a mass matrix of low rank, and not a diagonal one."""
    if "adaptation" in inspect.signature(_nutpie().sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def _copy(size: int, expanded: int, position: Any, out: Any, data: Any) -> int:
    for i in range(size):
        out[i] = position[i]
    return 0


@cache
def _native_copy() -> Any:
    return callback(_copy, _NATIVE_COPY)


def sample_native(
    density: Any,
    data: Floats,
    size: int,
    start: Callable[[np.random.Generator], Floats],
    settings: NutsSettings,
    rng: np.random.Generator,
    progressbar: bool,
    *,
    whitened: bool = False,
    **options: Any,
) -> Chains:
    """Sample a C callback of type ``NATIVE_DENSITY``. Chains run in threads, free of the GIL."""
    given = {
        "dims": {},
        "compiled_logp_func": density,
        "compiled_expand_func": _native_copy(),
        "initial_point_func": lambda seed: start(np.random.default_rng(seed)),
        "user_data": data,
        "n_expanded": size,
        "shape_info": (["position"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"position": (size,)},
        "_coords": {},
    }
    with private_names_of("nutpie"):
        kind = _nutpie(".compile_pymc").CompiledPyMCModel
        # The fields that differ between nutpie's versions serve only ``with_data``.
        unused = dict.fromkeys(field.name for field in dataclasses.fields(kind))
        model = kind(**(unused | given))
    if not whitened:
        # A mass matrix with correlations doubles the ESS on the ridges of ARMA posteriors.
        options |= with_correlations()
    return _run(model, settings, rng, progressbar, **options)


def sample_function(
    density: Callable[[Floats], tuple[float, Floats]],
    size: int,
    start: Callable[[np.random.Generator], Floats],
    settings: NutsSettings,
    rng: np.random.Generator,
    progressbar: bool,
    **options: Any,
) -> Chains:
    """Sample a Python function that gives a log density and its gradient."""
    with private_names_of("nutpie"):
        model = _nutpie(".compiled_pyfunc").from_pyfunc(
            size,
            lambda: density,
            lambda *seeds: lambda position: {"position": np.array(position)},
            [np.dtype("float64")],
            [(size,)],
            ["position"],
            make_initial_point_fn=lambda seed: start(np.random.default_rng(seed)),
        )
    # With a quick density, threads only contend for the GIL, and are slower than one thread.
    if size < _WORTH_THREADS:
        settings = dataclasses.replace(settings, cores=1)
    return _run(model, settings, rng, progressbar, **options)


def _as_array(column: Any, last: int) -> Any:
    """Give the last rows of an Arrow column, flat."""
    import pyarrow

    rows = pyarrow.array(column)[-last:]
    return (rows.flatten() if hasattr(rows, "flatten") else rows).to_numpy(zero_copy_only=False)


def _finished(sampler: Any) -> Any:
    """Wait for the chains. nutpie's blocking call would return unfinished ones after Ctrl-C."""
    try:
        return sampler.wait()
    except BaseException as error:
        with contextlib.suppress(Exception):
            sampler.cancel()  # the other chains would outlive the density that they call
        if type(error).__name__ != "PanicException":  # which ``except Exception`` would miss
            raise
        raise RuntimeError(
            f"The sampler stopped ({error}). The posterior is probably degenerate, as when a model "
            "fits the data without noise. Use a smaller model."
        ) from None


def _run(
    model: Any, settings: NutsSettings, rng: np.random.Generator, progressbar: bool, **options: Any
) -> Chains:
    from joblib import cpu_count

    options |= {
        "draws": settings.draws,
        "tune": settings.tune,
        "chains": settings.chains,
        "cores": min(settings.chains, settings.cores or cpu_count()),
        "target_accept": settings.target_accept,
        "seed": int(rng.integers(2**63)),
        "progress_bar": progressbar,
        "save_warmup": False,
        "blocking": False,
        "return_raw_trace": True,  # ArviZ data of all its columns would cost a tenth of a fit
    }

    def kept(batches: list[Any], name: str) -> Any:
        return np.stack([_as_array(batch.column(name), settings.draws) for batch in batches])

    with private_names_of("nutpie"):
        draws, statistics = _finished(_nutpie().sample(model, **options)).get_arrow_trace()
        positions = kept(draws, "position")
        columns = {ours: kept(statistics, name) for name, ours in _STATISTICS.items()}
    stats = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in columns.items()},
        {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)},
        {
            "inference_library": "nutpie",
            "tuning_steps": settings.tune,
            "target_accept": settings.target_accept,
        },
    )
    return Chains(positions.reshape(settings.chains, settings.draws, -1), stats)
