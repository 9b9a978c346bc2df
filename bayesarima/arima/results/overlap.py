"""Find where another series repeats the one that was fitted, though trimmed or revised.

Labels cannot tell: an array has none, and an unrelated series can have the same dates.
"""

import numpy as np

from bayesarima.kernels.jit import Floats

# A match takes so many shared steps, and a correlation so many standard errors above 0.
_FEWEST = 8
_EVIDENCE = 5.0


def shift_of(own: Floats, other: Floats) -> int | None:
    """Give the step of ``other`` at which the residuals ``own`` start, if the two share a part.

    It is negative where ``other`` starts later. Ranks keep a corrected outlier from hiding a match.
    """
    from scipy.signal import correlate
    from scipy.stats import rankdata

    def powers(residuals: Floats) -> list[Floats]:
        seen = ~np.isnan(residuals)
        ranks = np.zeros(len(residuals))
        ranks[seen] = rankdata(residuals[seen]) / (seen.sum() + 1) - 0.5
        return [seen.astype(float), ranks, ranks**2]

    x = powers(other)
    y = powers(own)
    count, sx, sy, sxx, syy, sxy = (
        correlate(x[i], y[j]) for i, j in ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    )
    count = count.round()
    spreads = count * sxx - sx**2, count * syy - sy**2
    usable = (count >= _FEWEST) & (np.minimum(*spreads) > 1e-8 * count**2)
    with np.errstate(all="ignore"):
        correlation = (count * sxy - sx * sy) / np.sqrt(spreads[0] * spreads[1])
        evidence = np.where(usable, np.arctanh(correlation.clip(0, 0.999)) * np.sqrt(count - 3), 0)
    best = int(evidence.argmax())
    return best - len(own) + 1 if evidence[best] > _EVIDENCE else None
