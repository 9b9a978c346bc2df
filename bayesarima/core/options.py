"""The options that ``fit`` takes in every family of models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesarima.data import checks
from bayesarima.sampling.nuts import NutsSettings

_REPLICATES = 1000
_ASYMPTOTIC_DRAWS = 4000


@dataclass(frozen=True)
class Options:
    """Checked options. ``count`` is the number of draws or replicates in all."""

    method: str
    seed: np.random.SeedSequence
    progressbar: bool
    n_jobs: int
    count: int
    nuts: NutsSettings
    scheme: str
    block_length: int | None
    bias_correction: bool = False


def check_fit_options(
    nuts: NutsSettings,
    schemes: Sequence[str],
    method: Any,
    random_seed: checks.Seed,
    progressbar: Any,
    n_jobs: Any,
    *,
    draws: Any = None,
    replicates: Any = None,
    scheme: Any = None,
    block_length: Any = None,
    sampler: Any = "auto",
    bias_correction: Any = False,
    methods: Any = checks.METHODS,
    **tuning: Any,
) -> Options:
    """Check the options, given a family's defaults. Refuse those that the method would ignore."""
    if isinstance(method, str) and method in schemes:
        raise ValueError(
            f"method={method!r} is a scheme of the bootstrap. Write method='bootstrap', "
            f"scheme={method!r}."
        )
    checks.check_choice("method", method, methods)
    corrected = checks.check_flag("bias_correction", bias_correction)
    jobs = 1 if n_jobs is None else checks.check_jobs(n_jobs)
    checks.check_choice("sampler", sampler, ("auto", "pymc"))
    tuning["sampler"] = None if sampler == "auto" else sampler
    if method != "bootstrap":
        own = {"replicates": replicates, "scheme": scheme, "block_length": block_length}
        checks.check_unused(method, "method='bootstrap'", **own, bias_correction=corrected or None)
    if method == "bayes":
        nuts = nuts.updated(draws=draws, cores=n_jobs if jobs > 0 else None, **tuning)
        count = nuts.draws * nuts.chains
    elif method == "bootstrap":
        checks.check_unused(method, "replicates", draws=draws)
        checks.check_unused(method, "method='bayes'", **tuning)
        count = _REPLICATES if replicates is None else replicates
        count = checks.check_int("replicates", count, 2, checks.MAX_DRAWS)
    else:
        checks.check_unused(method, "method='bayes'", **tuning)
        count = _ASYMPTOTIC_DRAWS if draws is None else draws
        count = checks.check_int("draws", count, 1, checks.MAX_DRAWS)
    scheme = checks.check_choice("scheme", schemes[0] if scheme is None else scheme, schemes)
    if block_length is not None:
        block_length = checks.check_int("block_length", block_length, 1)
        if scheme != "block":
            raise ValueError(f"block_length={block_length} needs scheme='block'.")
    seed = checks.seed_sequence(random_seed)
    shown = checks.check_flag("progressbar", progressbar)
    return Options(method, seed, shown, jobs, count, nuts, scheme, block_length, corrected)
