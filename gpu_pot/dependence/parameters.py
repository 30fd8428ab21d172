"""Named parameters with ranges, which variograms and models share."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self


@dataclass(frozen=True)
class Range:
    """An open interval, apart from the end named by `closed`. `typical` starts a search."""

    low: float
    high: float
    typical: float = 1.0
    closed: float | None = None

    def check(self, name: str, value: Any) -> float | None:
        if value is None:
            return None
        if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(f"{name} must be a number, not {value!r}")
        number = float(value)
        if not (self.low < number < self.high or number == self.closed):
            raise ValueError(f"{name} must lie in {self}, not {number:g}")
        return number

    def __str__(self) -> str:
        left, right = (
            "[" if self.closed == self.low else "(",
            "]" if self.closed == self.high else ")",
        )
        return f"{left}{self.low:g}, {self.high:g}{right}"

    def free(self, value: float) -> float:
        """The value on a scale with no bounds: its log, its logit or itself."""
        above = math.log(max(value - self.low, 1e-300)) if self.low > -math.inf else 0.0
        below = math.log(max(self.high - value, 1e-300)) if self.high < math.inf else 0.0
        return above - below if self.bounded else value

    def natural(self, free: float) -> float:
        if not self.bounded:
            return free
        free = min(max(free, -700), 700)
        if self.high == math.inf:
            return self.low + math.exp(free)
        if self.low == -math.inf:
            return self.high - math.exp(-free)
        return self.low + (self.high - self.low) / (1 + math.exp(-free))

    def slope(self, value: float) -> float:
        """Of the natural value in the free one."""
        return 1 / (1 / (value - self.low) + 1 / (self.high - value)) if self.bounded else 1.0

    @property
    def bounded(self) -> bool:
        return self.low > -math.inf or self.high < math.inf


POSITIVE = Range(0, math.inf)


class Parameterised:
    """A frozen dataclass whose parameters are its own, and those of its `variogram` if it has one.

    A parameter may be None, which leaves its starting value for a fit to find.
    """

    own_ranges: ClassVar[dict[str, Range]] = {}

    def __post_init__(self) -> None:
        for name, limits in self.own_ranges.items():
            object.__setattr__(self, name, limits.check(name, getattr(self, name)))
        inner = getattr(self, "variogram", None)
        for name in set(self.own_ranges) & set(getattr(inner, "ranges", ())):
            raise ValueError(
                f"{type(self).__name__} cannot wrap a variogram that has its own {name}"
            )

    @property
    def ranges(self) -> dict[str, Range]:
        inner = getattr(self, "variogram", None)
        return ({} if inner is None else inner.ranges) | self.own_ranges

    @property
    def params(self) -> dict[str, Any]:
        """Every parameter, by name."""
        inner = getattr(self, "variogram", None)
        own = {name: getattr(self, name) for name in self.own_ranges}
        return ({} if inner is None else inner.params) | own

    def replace(self, **values: float | None) -> Self:
        """A copy with these parameters changed."""
        self.check_names(values)
        own: dict[str, Any] = {name: values.pop(name) for name in self.own_ranges if name in values}
        if values:
            own["variogram"] = self.variogram.replace(**values)  # type: ignore[attr-defined]
        return dataclasses.replace(self, **own)  # type: ignore[type-var]

    def check_names(self, names: Mapping[str, Any] | list[str]) -> None:
        for name in names:
            if name not in self.ranges:
                raise ValueError(
                    f"unknown parameter {name!r}: the model has {', '.join(self.ranges)}"
                )

    def check_complete(self) -> None:
        if missing := [name for name, value in self.params.items() if value is None]:
            raise ValueError(
                f"the model needs a value for {' and '.join(missing)}: only a fit finds it"
            )
