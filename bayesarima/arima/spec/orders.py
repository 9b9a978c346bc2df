"""The orders of a model, and all that follows from them alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from bayesarima.data.checks import check_flag, check_int
from bayesarima.kernels.held import DIRECT, HELD, NONE_HELD, Held
from bayesarima.kernels.jit import Bools, Floats, Ints
from bayesarima.kernels.polynomials import differencing_polynomial, integrate, inverse_roots

#: The last lag of a polynomial, or the lags that it has.
Order: TypeAlias = int | Sequence[int]

BLOCKS = ("ar", "ma", "seasonal_ar", "seasonal_ma")
MAX_ORDER = 100
MAX_SEASONAL_ORDER = 10
MAX_DIFFERENCES = 4
MAX_PERIOD = 10_000
MAX_LAG = 2_000


class Block(NamedTuple):
    """A polynomial in ``B**lag``, whose ``order`` coefficients lie at ``part`` among all.

    Those that are not at one of its ``lags`` are 0, and users never see them.
    """

    kind: Literal["ar", "ma"]
    lag: int
    order: int
    part: slice
    lags: tuple[int, ...]

    @property
    def shown(self) -> Ints:
        """The places of the coefficients at ``lags``."""
        return self.part.start - 1 + np.array(self.lags)

    def inverse_roots(self, arma: Floats, lag: int) -> np.ndarray:
        """Give the polynomial's inverse roots, were it in powers of ``B**lag``."""
        return inverse_roots(arma[self.part], -1 if self.kind == "ar" else 1, lag)


@dataclass(frozen=True)
class Structure:
    """ARIMA(p, d, q)(P, D, Q)[period], with or without a constant.

    ``chosen`` has the lags of those polynomials that skip some, and ``fixed`` the coefficients
    that the user holds. ``start`` is an allowed position, where zeros are not one.
    """

    p: int = 0
    d: int = 0
    q: int = 0
    P: int = 0
    D: int = 0
    Q: int = 0
    period: int = 1
    constant: bool = False
    chosen: tuple[tuple[str, tuple[int, ...]], ...] = ()
    fixed: tuple[tuple[str, float], ...] = ()
    start: tuple[float, ...] = field(default=(), compare=False)

    @cached_property
    def orders(self) -> Ints:
        """The array that the kernels take."""
        return np.array([self.p, self.q, self.P, self.Q, self.period], dtype=np.int64)

    @cached_property
    def polynomial(self) -> Floats:
        """The differencing polynomial."""
        return differencing_polynomial(self.d, self.D, self.period)

    @property
    def degree(self) -> int:
        """The number of points that differencing uses."""
        return self.d + self.D * self.period

    @property
    def size(self) -> int:
        """The number of ARMA coefficients, free or not."""
        return self.p + self.q + self.P + self.Q

    @property
    def can_cancel(self) -> bool:
        """Whether it has AR and MA terms at one period, which make a ridge where they cancel."""
        return bool((self.p and self.q) or (self.P and self.Q))

    @property
    def state_size(self) -> int:
        """The length of the filters' state."""
        return max(self.p + self.P * self.period, self.q + self.Q * self.period + 1)

    @cached_property
    def blocks(self) -> dict[str, Block]:
        """The polynomials that the model has, by the name of their coefficients."""
        m = self.period
        first = 0
        blocks = {}
        every = ("ar", 1, self.p), ("ma", 1, self.q), ("ar", m, self.P), ("ma", m, self.Q)
        for name, (kind, lag, order) in zip(BLOCKS, every, strict=True):
            if order:
                lags = dict(self.chosen).get(name, tuple(range(1, order + 1)))
                blocks[name] = Block(kind, lag, order, slice(first, first := first + order), lags)  # type: ignore[arg-type]
        return blocks

    @cached_property
    def held_values(self) -> Floats:
        """The ARMA coefficients, with NaN where they are free."""
        values = np.zeros(self.size)
        fixed = dict(self.fixed)
        for name, block in self.blocks.items():
            values[block.shown] = [fixed.get(f"{name}[{lag}]", np.nan) for lag in block.lags]
        return values

    @cached_property
    def free(self) -> Bools:
        """Which ARMA coefficients are estimated."""
        return np.isnan(self.held_values)

    @property
    def free_size(self) -> int:
        """The number of those."""
        return int(self.free.sum()) if self.chosen or self.fixed else self.size

    @cached_property
    def direct(self) -> Bools:
        """Which coefficients are in a polynomial that no holding of partials can describe.

        A partial is held with its coefficient if that is the last that is not 0, or if it is a 0
        between the lags of a polynomial in a power of B.
        """
        out = np.zeros(self.size, bool)
        for block in self.blocks.values():
            values = self.held_values[block.part]
            lags = 1 + np.flatnonzero(values != 0)
            even = (lags == lags[:1] * np.arange(1, len(lags) + 1)).all()
            out[block.part] = not (even and np.isnan(values[lags[:-1] - 1]).all())
        return out

    @cached_property
    def held(self) -> Held:
        """What the kernels take of the held coefficients."""
        if self.free_size == self.size:
            return NONE_HELD
        negated = np.repeat([False, True, False, True], self.orders[:4]) & ~self.direct
        values = np.nan_to_num(np.where(negated, -self.held_values, self.held_values))
        return Held((HELD * ~self.free + DIRECT * self.direct).astype(np.int64), values, 0.0)

    @property
    def origin(self) -> Floats:
        """An allowed position of the free coefficients, near white noise."""
        return np.array(self.start) if self.start else np.zeros(self.free_size)

    def held_linear(self, regressors: Sequence[str]) -> Floats:
        """Give mu, if there is a constant, and the regression's coefficients; NaN where free."""
        fixed = dict(self.fixed)
        names = [f"beta[{name}]" for name in regressors]
        if unknown := [name for name in fixed if name.startswith("beta[") and name not in names]:
            remedy = f"Use one of {names}" if names else "Pass exog, or drop it"
            raise ValueError(
                f"fixed names {unknown[0]!r}, but the regressors are {list(regressors)}. {remedy}."
            )
        mu = fixed.get("mu", fixed.get("drift", np.nan) * self.degree)
        beta = [fixed.get(name, np.nan) for name in names]
        return np.array([mu, *beta] if self.constant else beta)

    @property
    def held_count(self) -> int:
        """The number of ARMA and linear coefficients that are not estimated."""
        linear = sum(name.startswith(("beta", "mu", "drift")) for name, _ in self.fixed)
        return self.size - self.free_size + linear

    def _written(self, name: str, order: int) -> Any:
        return dict(self.chosen).get(name, order)

    @property
    def order(self) -> tuple[Any, int, Any]:
        """(p, d, q), with a tuple of lags for a polynomial that skips some."""
        return self._written("ar", self.p), self.d, self._written("ma", self.q)

    @property
    def drift_steps(self) -> int | None:
        """The number of steps over which the drift adds up to ``mu``, where there is a drift."""
        return self.degree if self.constant and self.d + self.D == 1 else None

    @property
    def seasonal_order(self) -> tuple[Any, int, Any, int] | None:
        """(P, D, Q, period), or ``None`` without seasonal terms."""
        big_p = self._written("seasonal_ar", self.P)
        big_q = self._written("seasonal_ma", self.Q)
        return (big_p, self.D, big_q, self.period) if self.P or self.D or self.Q else None

    def trend(self, length: int) -> Floats:
        """Give the series whose differences are all 1, from start-up points of 0."""
        path = np.where(np.arange(length) < self.degree, 0.0, 1.0)[None]
        integrate(path, self.polynomial)
        return path[0]

    def __str__(self) -> str:
        def written(orders: Sequence[Any]) -> str:
            return ",".join(str(x if np.isscalar(x) else [*x]).replace(" ", "") for x in orders)

        season = self.seasonal_order
        seasonal = f"({written(season[:3])})[{self.period}]" if season else ""
        constant = ("mean", "drift", "constant")[min(self.d + self.D, 2)]
        name = f"ARIMA({written(self.order)}){seasonal}"
        return f"{name} with {constant}" if self.constant else name

    def columns(self) -> dict[str, Any]:
        """Describe the model as a row of a table."""
        orders = {name: getattr(self, name) for name in ("p", "d", "q", "P", "D", "Q", "constant")}
        return {"model": str(self), **orders}

    def equation(self, response: str) -> str:
        """Write the model in backshift notation, with the names of its variables."""

        def factors(kind: str, sign: str) -> Iterator[str]:
            for name, block in self.blocks.items():
                if block.kind != kind:
                    continue
                terms = [f"{name}[{i}] {power(i * block.lag)}" for i in block.lags]
                if len(terms) >= max(4, block.order):
                    terms = [terms[0], "...", terms[-1]]
                yield f"({f' {sign} '.join(['1', *terms])})"

        def power(lag: int) -> str:
            return "B" if lag == 1 else f"B^{lag}"

        def differences(count: int, lag: int) -> str:
            if not count:
                return ""
            return f"(1 - {power(lag)})" if count == 1 else f"(1 - {power(lag)})^{count}"

        left = "".join(factors("ar", "-"))
        left += differences(self.d, 1) + differences(self.D, self.period)
        right = f"{''.join(factors('ma', '+'))} e_t".strip()
        constant = "constant + " if self.constant else ""
        return f"{left} {response} = {constant}{right}".strip()


def _lags(name: str, value: Any, limit: int) -> tuple[int, ...]:
    """Read the order of a polynomial, or a list of its lags."""
    if not isinstance(value, tuple | list | range | np.ndarray) or getattr(value, "ndim", 1) != 1:
        return tuple(range(1, check_int(name, value, 0, limit) + 1))
    lags = sorted(check_int(f"{name}: a lag", x, 0, MAX_LAG - 1) for x in value)
    if 0 in lags:
        raise ValueError(
            f"{name} is {value!r}, but lags start at 1. List the lags themselves, such as [1, 12], "
            "and not a 0 or a 1 for each."
        )
    if twice := [lag for lag, after in pairwise(lags) if lag == after]:
        raise ValueError(f"{name} has the lag {twice[0]} twice. List each lag once.")
    check_int(f"{name}: the number of lags", len(lags), 0, limit)
    return tuple(lags)


def _entries(name: str, value: Any, parts: str, limits: tuple[int, ...]) -> list[Any]:
    if not isinstance(value, tuple | list | np.ndarray):
        raise TypeError(f"{name} must be a tuple ({parts}), not {value!r}.")
    if len(value) != len(limits):
        raise ValueError(f"{name} must have the {len(limits)} entries ({parts}), not {value!r}.")
    return [
        _lags(f"{name}: {part}", x, limit)
        if part in "pqPQ"
        else check_int(f"{name}: {part}", x, 0, limit)
        for part, x, limit in zip(parts.split(", "), value, limits, strict=True)
    ]


def check_structure(order: Any, seasonal_order: Any, constant: Any) -> Structure:
    """Check a user's orders."""
    ar, d, ma = _entries("order", order, "p, d, q", (MAX_ORDER, MAX_DIFFERENCES, MAX_ORDER))
    limits = (MAX_SEASONAL_ORDER, 2, MAX_SEASONAL_ORDER, MAX_PERIOD)
    seasonal = (0, 0, 0, 1) if seasonal_order is None else seasonal_order
    big_ar, D, big_ma, period = _entries("seasonal_order", seasonal, "P, D, Q, period", limits)
    lags = dict(zip(BLOCKS, (ar, ma, big_ar, big_ma), strict=True))
    p, q, P, Q = (max(own, default=0) for own in lags.values())
    chosen = tuple((name, own) for name, own in lags.items() if len(own) < max(own, default=0))
    if not (P or D or Q):
        period = 1
    elif period < 2:
        raise ValueError(
            f"seasonal_order={seasonal_order!r} needs a period of at least 2, such as 12."
        )
    constant = d + D == 0 if constant is None else check_flag("constant", constant)
    structure = Structure(p, d, q, P, D, Q, period, constant, chosen)
    if structure.state_size > MAX_LAG:
        raise ValueError(
            f"seasonal_order={seasonal_order!r} reaches back past the limit of {MAX_LAG:,} lags. "
            "Describe a long season by regressors from ba.fourier."
        )
    return structure
