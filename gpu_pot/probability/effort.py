"""How much work a probability gets: the user's settings, and the rules that adapt to a problem.

The rules take numbers, or arrays with an entry for each problem.
"""

import math
import numbers
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from ..hints import Numbers, Seed
from .lattice import MAX_POINTS, ladder, near_prime

POINTS = 509  # lattice points for each shift, by default
SHIFTS = 10  # random shifts of the lattice, by default
POINTS_CAP = 1 << 18  # where `rtol` stops adding points, by default
_MOST_SHIFTS = 4096  # that a user may ask for

# Three bounded coordinates of a normal get a fixed rule: a smoothed lattice with the same shifts.
QUADRATURE_SIZE = 3
QUADRATURE_POINTS = 512
QUADRATURE_SHIFTS = 3
QUADRATURE_SMOOTHING = 6
QUADRATURE_RTOL = 1e-8  # which it aims at, where no tolerance is given
QUADRATURE_CAP = 1 << 15  # points at which it then stops
_QUADRATURE_SAFETY = 10  # times its standard error is stated, since so few shifts can agree by luck
_QUADRATURE_FLOOR = 1e-12  # its error from the normal quantiles
# With four or five, smoothing pays from these numbers of points on.
_LEAST_SMOOTHED_POINTS = np.array([np.inf, np.inf, np.inf, np.inf, 509, 2039, np.inf])
_MILD_SMOOTHING = 3
LOOSEST_NEED = 1e-4  # a looser tolerance is no reason to put up with more rounding
_ROUNDING_MARGIN = 3  # by which the sampling error must pass `rounding_error`, for float32 to do


def _is_real(value: object) -> TypeGuard[float]:
    """Says whether a value is a real number of any type, and so compares as a float does."""
    return isinstance(value, numbers.Real)


def whole_number(value: object, name: str, least: int, most: int) -> int:
    """Gives a user's value as an int, or refuses it under this name. A bool is refused too."""
    is_bool = isinstance(value, bool)
    if _is_real(value) and least <= value <= most and value == int(value) and not is_bool:
        return int(value)
    raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")


def kernel_seed(seed: Seed, *purpose: int) -> int:
    """Gives 32 well-mixed bits from a seed, and independent ones for each `purpose`.

    None draws fresh bits, and a NumPy generator draws its next.
    """
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(1 << 63))
    if seed is not None:
        seed = whole_number(seed, "seed", 0, 1 << 128)
    return int(np.random.SeedSequence(seed, spawn_key=purpose).generate_state(1)[0])


def rounding_error(single: Numbers, size: Numbers, log: Numbers) -> Numbers:
    """Gives a generous figure for the relative rounding error of each estimate.

    `single` marks those made in float32, and `size` is their number of bounded coordinates.
    """
    return (1e-15 + 5e-8 * single) * (4 + size + 6 * abs(log))


def is_too_coarse(rounding: Numbers, error: Numbers) -> Numbers:
    """Says where rounding matters beside this relative error, so that float64 is needed."""
    return _ROUNDING_MARGIN * rounding > error


def quadrature_error(spread: Numbers) -> Numbers:
    """Gives the error that the fixed rule states, from the standard error over its shifts."""
    return _QUADRATURE_SAFETY * spread + _QUADRATURE_FLOOR


def is_short_of(error: Numbers, rounding: Numbers, allowed: Numbers) -> Numbers:
    """Says where more points would help. They do nothing for an error that is all rounding."""
    least = np.maximum(rounding / 4, 3 * _QUADRATURE_FLOOR)
    return (error > least) & (np.hypot(error, rounding) > allowed)


def more_points(points: Numbers, shortfall: Numbers, cap: Numbers) -> Numbers:
    """Gives the points for another try, where the error was `shortfall` times that allowed."""
    # Aim inside the tolerance, so that few stop only because their error came out low.
    growth = np.clip((np.minimum(shortfall, 1e6) / 0.8) ** 1.25, 2, 64)
    return np.minimum(ladder(points * growth), cap)


def next_rule(
    size: Numbers,
    is_normal: Numbers,
    points: Numbers,
    smoothing: Numbers,
    shortfall: Numbers,
    cap: Numbers,
) -> tuple[Numbers, Numbers]:
    """Gives the points and the smoothing for another try."""
    # A smoothed rule converges so fast that a few more points go a long way.
    shortfall = np.where(smoothing > 0, np.minimum(shortfall, 1e6) ** 0.3, shortfall)
    more = np.where(
        smoothing == QUADRATURE_SMOOTHING, 4 * points, more_points(points, shortfall, cap)
    )
    least = np.where(is_normal, _LEAST_SMOOTHED_POINTS[np.minimum(size, 6)], np.inf)
    starts_smoothing = (smoothing == 0) & (least <= more)
    return (
        np.where(starts_smoothing, np.maximum(least, points), more).astype(int),
        np.where(starts_smoothing, _MILD_SMOOTHING, smoothing),
    )


def is_worth_tilting(
    size: Numbers, count: Numbers, log: Numbers, error: Numbers, allowed: Numbers
) -> Numbers:
    """Says where a tilt is likely to repay its cost, from an estimate with `count` points."""
    spread = error * count**0.5
    # The solver's cost grows with the dimension, unless more points are coming anyway.
    rough = spread > 0.5 + size / 400
    needs_points = (spread > 0.3) & (error > 2 * allowed)
    in_far_tail = (spread > 0.05) & (log < -7 - size / 50)
    return rough | needs_points | in_far_tail


@dataclass(frozen=True)
class Effort:
    """The user's settings, checked. `mvn_cdf` explains those that it takes."""

    rtol: float | None
    points: int  # a prime
    max_points: int  # a prime, not below `points`
    shifts: int
    precision: str
    tilt: bool | None
    seed: int  # 32 bits, from `kernel_seed`
    atol: float = 0  # an absolute standard error that also satisfies `rtol`
    complement: bool = False  # whether 1 - P is wanted, in place of P
    resample: bool | None = None
    quadrature: bool = False  # whether three coordinates get the fixed rule

    @property
    def likely_points(self) -> float:
        """The points over all shifts that it may come to, where the first give an error of 0.1%."""
        tolerance = max(self.rtol or math.inf, self.atol)
        return self.shifts * min(self.points * max(1e-3 / tolerance, 1), self.max_points)

    def allowed_error(self, log: Numbers) -> Numbers:
        """Gives the relative error that meets the tolerance, for answers with these logs."""
        return np.maximum(self.rtol or np.inf, self.atol * np.exp(np.minimum(-log, 600)))

    def allowed_error_of_p(self, log: Numbers, allowed: Numbers) -> Numbers:
        """Turns the error allowed in the answer that is wanted, P or 1 - P, into one of P."""
        if not self.complement:
            return allowed
        return allowed * np.maximum(np.expm1(np.minimum(-log, 600)), 1e-16)

    @classmethod
    def checked(
        cls,
        rtol: float | None,
        points: int | None,
        max_points: int | None,
        shifts: int | None,
        precision: str,
        tilt: bool | None,
        seed: Seed,
        complement: bool = False,
        resample: bool | None = None,
    ) -> "Effort":
        """Refuses a bad setting by its name, and fills in the defaults."""
        if rtol is not None and not (_is_real(rtol) and 0 < rtol < np.inf):
            raise ValueError(f"rtol must be a number above 0, not {rtol!r}")
        if precision not in ("auto", "float32", "float64"):
            raise ValueError(f"precision must be 'auto', 'float32' or 'float64', not {precision!r}")
        if tilt not in (None, True, False):
            raise ValueError(f"tilt must be None, True or False, not {tilt!r}")
        if resample not in (None, True, False):
            raise ValueError(f"resample must be None, True or False, not {resample!r}")
        if not isinstance(complement, bool | np.bool_):
            raise ValueError(f"complement must be True or False, not {complement!r}")
        quadrature = points is None and shifts is None and precision != "float32"
        if max_points is None:
            max_points = POINTS_CAP
        max_points = whole_number(max_points, "max_points", 1, MAX_POINTS)
        if points is None:
            points = min(POINTS, max_points)
        points = whole_number(points, "points", 1, MAX_POINTS)
        shifts = SHIFTS if shifts is None else whole_number(shifts, "shifts", 2, _MOST_SHIFTS)
        return cls(
            rtol=None if rtol is None else float(rtol),
            points=near_prime(points),
            max_points=near_prime(max(max_points, points)),
            shifts=shifts,
            precision=precision,
            tilt=None if tilt is None else bool(tilt),
            seed=kernel_seed(seed),
            complement=bool(complement),
            resample=None if resample is None else bool(resample),
            quadrature=quadrature,
        )
