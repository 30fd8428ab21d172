"""How much work a probability gets: the user's settings, and the rules that adapt to a problem.

The rules take numbers, or arrays with an entry for each problem.
"""

import numbers
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from ..hints import Seed
from .lattice import MAX_POINTS, ladder, near_prime

POINTS = 509  # lattice points for each shift, by default
SHIFTS = 10  # random shifts of the lattice, by default
POINTS_CAP = 1 << 18  # where `rtol` stops adding points, by default
_MOST_SHIFTS = 4096  # that a user may ask for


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


def rounding_error(single: np.ndarray, size: np.ndarray, log: np.ndarray) -> np.ndarray:
    """Gives a generous figure for the relative rounding error of each estimate.

    `single` marks those made in float32, and `size` is their number of bounded coordinates.
    """
    return (1e-15 + 5e-8 * single) * (4 + size + 6 * abs(log))


def more_points(points: np.ndarray, shortfall: np.ndarray, cap: np.ndarray | int) -> np.ndarray:
    """Gives the points for another try, where the error was `shortfall` times that allowed."""
    # Aim well inside the tolerance, so that few stop only because their error came out low.
    growth = np.clip((np.minimum(shortfall, 1e6) / 0.7) ** 1.5, 2, 64)
    return np.minimum(ladder(points * growth), cap)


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

    def allowed_error(self, log: np.ndarray) -> np.ndarray:
        """Gives the relative error that meets the tolerance, for answers with these logs."""
        return np.maximum(self.rtol or np.inf, self.atol * np.exp(np.minimum(-log, 600)))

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
    ) -> "Effort":
        """Refuses a bad setting by its name, and fills in the defaults."""
        if rtol is not None and not (_is_real(rtol) and 0 < rtol < np.inf):
            raise ValueError(f"rtol must be a number above 0, not {rtol!r}")
        if precision not in ("auto", "float32", "float64"):
            raise ValueError(f"precision must be 'auto', 'float32' or 'float64', not {precision!r}")
        if tilt not in (None, True, False):
            raise ValueError(f"tilt must be None, True or False, not {tilt!r}")
        if not isinstance(complement, bool | np.bool_):
            raise ValueError(f"complement must be True or False, not {complement!r}")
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
        )
