"""Sample a PyMC model with thousands of latent values, already scaled, and hundreds more."""

import dataclasses
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesarima.kernels.jit import Floats
from bayesarima.sampling.containers import Groups
from bayesarima.sampling.flat import FlatModel
from bayesarima.sampling.nuts import NutsSettings, for_nearly_normal
from bayesarima.sampling.whitened import WhitenedDensity
from bayesarima.workers import one_thread

_TRIAL_TUNE = 150
_TRIAL_DRAWS = 30
_MOST_MOVES = 4
#: The curvature is averaged over so many of a trial's draws.
_TYPICAL = 6
#: A lower curvature counts as this one.
_FLATTEST = 0.1
_LEAST_DEPTH, _USUAL_DEPTH = 3, 10
# Lengths of paths, where a standard normal's period is 2 pi: the one that is aimed for, the longest
# that a plan allows, and the one from which a posterior is too far from normal for a plan.
_PATH = 3.4
_LONGEST_PLANNED = 4.0
_LONG_PATH = 7.0
#: The least target_accept of plain NUTS.
_CAREFUL = 0.95


def _whiten(density: WhitenedDensity, positions: Floats | None = None) -> bool:
    """Make the dense block's curvature the identity, turning its axes as little as possible.

    An axis is stretched only so far at once. Tell whether that was enough.
    """
    curvature, axes = density.curvature(positions)
    density.root = density.root @ (axes / np.sqrt(np.abs(curvature).clip(_FLATTEST))) @ axes.T
    return bool(np.abs(curvature).min() > _FLATTEST)


def _move_to_draws(density: WhitenedDensity, positions: Floats) -> bool:
    """Whiten where some draws lie. The mode of a hierarchy can be far from all of them."""
    points = density.points(positions)
    density.origin[density.dense] = points.mean(axis=0)[density.dense]
    typical = points[:: len(points) // _TYPICAL] - density.origin
    typical[:, density.dense] = np.linalg.solve(density.root, typical[:, density.dense].T).T
    return _whiten(density, typical)


def _settled_trial(
    compiled: FlatModel, density: WhitenedDensity, settings: NutsSettings, rng: np.random.Generator
) -> xr.Dataset:
    """Whiten at the draws of short runs until that settles; give the statistics of one more."""
    short = NutsSettings(_TRIAL_DRAWS, _TRIAL_TUNE, 1, settings.target_accept)
    run = partial(compiled.chains, density, short, rng, False, **for_nearly_normal())
    for _ in range(_MOST_MOVES):
        if _move_to_draws(density, run().positions[0]):
            break
    else:  # an axis is still far too short, as after a kink at the mode
        density.fit_width()
    return run().stats


def _careful(settings: NutsSettings) -> NutsSettings:
    return dataclasses.replace(settings, target_accept=max(settings.target_accept, _CAREFUL))


def _plan(trial: xr.Dataset, settings: NutsSettings) -> tuple[NutsSettings, dict[str, Any]]:
    """Choose the deepest tree, and a step size that suits it, from a trial run.

    On a nearly standard normal, NUTS's draws land about half a period away, at the mirror image of
    their start: very good for means, but poor for variances and tails. Paths half a period long
    give nearly independent draws. A posterior that needs long paths, or diverges, is left to NUTS
    with short steps.
    """
    step = float(trial["step_size"].mean())
    length = float((trial["n_steps"] * trial["step_size"]).mean())
    if length > _LONG_PATH or trial["diverging"].any():
        return _careful(settings), {}
    # Steps that follow the normal exactly can be long enough to diverge where the posterior bends.
    longest = step * (0.75 if for_nearly_normal() else 1.25)
    depth = int(np.clip(np.ceil(np.log2(_PATH / longest + 1)), _LEAST_DEPTH, _USUAL_DEPTH))
    steps = 2**depth - 1
    # The share of rejections grows as the square of the step.
    accept = 1 - (1 - settings.target_accept) * min(1, _PATH / steps / step) ** 2
    options = {"maxdepth": depth, **for_nearly_normal(min(longest, _LONGEST_PLANNED / steps))}
    return dataclasses.replace(settings, target_accept=accept), options


def sample_in_blocks(
    compiled: FlatModel,
    start: Floats,
    scaled: Collection[str],
    settings: NutsSettings,
    rng: np.random.Generator,
    progressbar: bool,
) -> Groups:
    """Sample with the variables in ``scaled`` as they are, and all others whitened.

    Returns the ``posterior`` and ``sample_stats`` groups.
    """
    flags = {name: name not in scaled for name in compiled.point}
    density = WhitenedDensity(compiled.density, start, np.flatnonzero(compiled.flatten(flags)))
    # The matrices are small, and BLAS threads would only wait for one another.
    with one_thread(), np.errstate(all="ignore"):
        for _ in range(2):
            _whiten(density)
            density.climb(maxiter=100)
        _whiten(density)
        planned, options = _plan(_settled_trial(compiled, density, settings, rng), settings)
        positions, stats = compiled.chains(density, planned, rng, progressbar, **options)
        if options and stats["diverging"].any():  # the trial was too short to meet the hard part
            first_run = (
                f"a first run with target_accept={planned.target_accept:.3g} had "
                f"{int(stats['diverging'].sum())} divergence(s), and was discarded"
            )
            options = {}
            positions, stats = compiled.chains(density, _careful(planned), rng, progressbar)
            stats = stats.assign_attrs(sampled_again=first_run)
    compiled.verify(density, positions)
    if depth := options.get("maxdepth"):
        stats = stats.drop_vars("reached_max_treedepth").assign_attrs(chosen_tree_depth=depth)
    return {"posterior": compiled.expand(positions, density.points), "sample_stats": stats}
