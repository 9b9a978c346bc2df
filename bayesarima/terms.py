"""The terms in which the log rate of a :class:`~bayesarima.CustomMortality` is written.

They are joined by ``+`` and ``*``. Lee and Carter's model is
``Level("a") + Loading("b") * Period("k")``.
"""

from bayesarima.mortality.notation import Cohort, Level, Loading, Period, Polynomial

__all__ = ["Cohort", "Level", "Loading", "Period", "Polynomial"]
