"""Give every seed other random numbers, as another processor would: ``pytest --shift-seeds 1``.

The tests and the package make their generators with ``np.random.default_rng``, which this file
replaces. Python imports a ``sitecustomize`` as it starts, so with this folder on ``PYTHONPATH``,
worker processes are shifted alike, and equal seeds still give equal numbers.
"""

import os
import sys

import numpy as np

VARIABLE = "BAYESARIMA_SEED_SHIFT"
unshifted_rng = getattr(np.random.default_rng, "unshifted", np.random.default_rng)


def shifted_rng(seed=None):
    shift = int(os.environ.get(VARIABLE, 0))
    if not shift or not isinstance(seed, int | np.integer | list | tuple | np.random.SeedSequence):
        return unshifted_rng(seed)
    if not isinstance(seed, np.random.SeedSequence):
        # A user's seed reaches the package's generators as a sequence. A plain number there is a
        # constant of the algorithm, such as the optimiser's starts, or was drawn from such a seed.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("bayesarima."):
            return unshifted_rng(seed)
        seed = np.random.SeedSequence(seed)
    return unshifted_rng([shift, *seed.generate_state(4)])


shifted_rng.unshifted = unshifted_rng
np.random.default_rng = shifted_rng
