"""Sample a PyMC model with thousands of latent values, already scaled, and hundreds more."""

import dataclasses
from collections.abc import Collection

import numpy as np
import xarray as xr

from bayesarima.kernels.jit import Floats
from bayesarima.sampling.containers import Groups
from bayesarima.sampling.flat import FlatModel
from bayesarima.sampling.nuts import NutsSettings
from bayesarima.sampling.whitened import WhitenedDensity
from bayesarima.workers import one_thread

_TRIAL_TUNE, _TRIAL_DRAWS = 150, 30
_USUAL_DEPTH = 10
_PATH, _LONG_PATH = 3.4, 7.0


def _whiten(density: WhitenedDensity) -> None:
    """Make the dense block's curvature the identity, turning its axes as little as possible."""
    curvature, axes = density.curvature()
    density.root = density.root @ (axes / np.sqrt(np.maximum(np.abs(curvature), 0.1))) @ axes.T


def _plan(trial: xr.Dataset, settings: NutsSettings) -> tuple[NutsSettings, int]:
    """Choose the deepest tree, and a step size that suits it, from a trial run.

    On a nearly standard normal, NUTS's draws land about half a period away, at the mirror image of
    their start: very good for means, but poor for variances and tails. Paths half a period long
    give nearly independent draws. A posterior that needs long paths is left to NUTS.
    """
    step, length = (float((x * trial["step_size"]).mean()) for x in (1, trial["n_steps"]))
    if length > _LONG_PATH or trial["diverging"].any():
        return settings, _USUAL_DEPTH
    depth = min(int(np.ceil(np.log2(0.8 * _PATH / step + 1))), _USUAL_DEPTH)
    # The share of rejections grows as the square of the step.
    shrink = min(1, _PATH / (2**depth - 1) / step) ** 2
    accept = 1 - (1 - settings.target_accept) * shrink
    return dataclasses.replace(settings, target_accept=accept), depth


def sample_in_blocks(
    compiled: FlatModel,
    start: Floats,
    *,
    scaled: Collection[str],
    settings: NutsSettings,
    rng: np.random.Generator,
    progressbar: bool,
) -> Groups:
    """Sample with the variables in ``scaled`` as they are, and all others whitened at the mode.

    Returns the ``posterior`` and ``sample_stats`` groups.
    """
    flags = {name: name not in scaled for name in compiled.point}
    density = WhitenedDensity(compiled.density, start, np.flatnonzero(compiled.flatten(flags)))
    # The matrices are small, and BLAS threads would only wait for one another.
    with one_thread(), np.errstate(all="ignore"):
        for _ in range(3):
            _whiten(density)
            density.climb(maxiter=100)
        _whiten(density)
        trial = NutsSettings(_TRIAL_DRAWS, _TRIAL_TUNE, 1, settings.target_accept)
        tried = compiled.chains(density, trial, rng, False).stats
        settings, depth = _plan(tried, settings)
        positions, stats = compiled.chains(density, settings, rng, progressbar, maxdepth=depth)
    if depth < _USUAL_DEPTH:
        stats = stats.drop_vars("reached_max_treedepth").assign_attrs(chosen_tree_depth=depth)
    return {"posterior": compiled.expand(positions, density.points), "sample_stats": stats}
