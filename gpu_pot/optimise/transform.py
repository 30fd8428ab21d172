"""The coordinates in which an optimiser moves, which have no bounds."""

from collections.abc import Sequence

import numpy as np

from ..processes.process import Process

_INSIDE = 0.55  # the share of its reach within which a parameter starts


class ParameterTransform:
    """Maps the free parameters of a model to a point with unbounded coordinates, and back.

    Each parameter goes to its own free scale, such as its log. The variogram's joint transforms
    then mix some of those.
    """

    def __init__(self, model: Process, names: Sequence[str], sites: np.ndarray) -> None:
        self.names = list(names)
        self._template = model
        self._sites = sites
        self._parameters = [model.parameters[name] for name in names]
        self._centre = np.array([parameter.centre(sites) for parameter in self._parameters])
        self._reach = np.array([parameter.reach for parameter in self._parameters])
        self._joint = [
            (joint, [self.names.index(name) for name in joint.names])
            for joint in model.variogram.joint_transforms(sites)
            if set(joint.names) <= set(names)
        ]

    def from_free(self, free: np.ndarray) -> np.ndarray:
        """Gives the point at which the parameters have these values on their free scales."""
        point = np.array(free, dtype=float)
        for joint, positions in self._joint:
            point[positions] = joint.forward(point[positions])
        return point

    def to_free(self, point: np.ndarray) -> np.ndarray:
        """Gives each parameter's value on its free scale at a point."""
        free = np.array(point)
        for joint, positions in reversed(self._joint):
            free[positions] = joint.inverse(free[positions])
        return free

    def _free_values(self, model: Process) -> np.ndarray:
        values = model.params
        named = zip(self.names, self._parameters, strict=True)
        return np.array([parameter.to_free(values[name]) for name, parameter in named])

    def _values(self, point: np.ndarray) -> list[float]:
        paired = zip(self._parameters, self.to_free(point).tolist(), strict=True)
        return [parameter.from_free(free) for parameter, free in paired]

    def point(self, model: Process) -> np.ndarray:
        """Gives the point of a model."""
        return self.from_free(self._free_values(model))

    def points_together(self, models: Sequence[Process]) -> np.ndarray:
        """Gives a row for each model's point, with angles taken near those of the first."""
        points = np.array([self.point(model) for model in models])
        mixed = {position for _, positions in self._joint for position in positions}
        for position, parameter in enumerate(self._parameters):
            if position not in mixed:
                column = points[:, position]
                column[:] = [parameter.nearest_equivalent(value, column[0]) for value in column]
        return points

    def model(self, point: np.ndarray) -> Process:
        """Gives the model at a point."""
        return self._template.replace(**dict(zip(self.names, self._values(point), strict=True)))

    def reported_model(self, point: np.ndarray) -> Process:
        """Gives the model at a point, in the canonical form that a fit reports."""
        held = [name for name in self._template.params if name not in self.names]
        return self.model(point).canonical(held)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """Gives the derivatives of the parameters (rows) in the coordinates (columns)."""
        jacobian = np.eye(len(point))
        unmixed = np.array(point)
        for joint, positions in reversed(self._joint):
            jacobian[positions] = joint.jacobian(unmixed[positions]) @ jacobian[positions]
            unmixed[positions] = joint.inverse(unmixed[positions])
        paired = zip(self._parameters, self._values(point), strict=True)
        derivatives = np.array([parameter.derivative(value) for parameter, value in paired])
        return derivatives[:, None] * jacobian

    def beyond_reach(self, point: np.ndarray) -> np.ndarray:
        """Gives how far each parameter is beyond its reach, with the sign of its side, or 0."""
        offset = self.to_free(point) - self._centre
        return offset - np.clip(offset, -self._reach, self._reach)

    def point_inside(self, model: Process) -> np.ndarray:
        """Gives a model's point, drawn back from the bounds, where an objective is too flat."""
        limit = _INSIDE * self._reach
        offset = np.clip(self._free_values(model) - self._centre, -limit, limit)
        return self.from_free(self._centre + offset)

    def fallback(self) -> np.ndarray:
        """Gives a point that is likely to have a finite objective."""
        free = [parameter.fallback(self._sites) for parameter in self._parameters]
        return self.from_free(np.array(free))
