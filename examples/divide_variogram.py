"""A variogram that depends on where the sites are, and not only on their lag."""

from dataclasses import dataclass
from typing import ClassVar

from gpu_pot.extend import Distance, Parameter, Smoothness, Variogram


@dataclass(frozen=True)
class Divide(Variogram):
    """A power variogram, plus a jump between sites on opposite sides of a mountain divide."""

    scale: float | None = None
    shape: float | None = None
    jump: float | None = None
    ridge: float = 0.0  # the x of the divide, which is known and is not estimated

    own_parameters: ClassVar = {
        "scale": Distance(),
        "shape": Smoothness(0, 2),
        "jump": Parameter(typical=0.1, closed=0, null=0),
    }

    def evaluate(self, pairs):
        first_is_east = pairs.first[0] > self.ridge
        second_is_east = pairs.second[0] > self.ridge
        power = (pairs.distances / self.scale) ** self.shape
        return power + self.jump * (first_is_east != second_is_east)
