"""The arguments of `fit` that can be checked before any data is touched."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .data.events import quantile_level
from .dependence.neighbours import check_neighbours
from .estimators.estimator import METHODS
from .probability.sampling import kernel_seed, whole_number
from .processes.process import Process

_COUNTS = {
    "starts": (1, 1000),
    "replicates": (1, 10_000),
    "jackknife_blocks": (2, 10_000),
    "seed": (0, 1 << 128),
    "group_size": (2, 200),
    "points": (1, 1 << 22),
}
_OPTIONAL = ("group_size", "points")


@dataclass
class Choices:
    method: str
    risk: Any
    threshold: Any
    quantile: float | None
    weights: Any
    likelihood: str
    stderr: str | None
    block: Any
    decluster: Any
    neighbors: int | None
    group_size: int | None
    points: int | None
    starts: int
    replicates: int
    jackknife_blocks: int
    seed: Any

    def __post_init__(self) -> None:
        method, likelihood = self.method, self.likelihood
        if method not in METHODS:
            raise ValueError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
        if self.stderr not in ("sandwich", "jackknife", None):
            raise ValueError(f"stderr must be 'sandwich', 'jackknife' or None, not {self.stderr!r}")
        if self.threshold is not None and self.quantile is not None:
            raise ValueError("give a threshold or a quantile, not both")
        if self.decluster is not None and likelihood != "conditional":
            raise ValueError(f"the {likelihood} likelihood counts every row: do not decluster")
        if self.group_size is not None and method not in ("auto", "composite"):
            raise ValueError(f"group_size applies to the composite method, not the {method} one")
        if self.jackknife_blocks != 20 and self.stderr != "jackknife":
            raise ValueError("jackknife_blocks applies to stderr='jackknife' (--stderr jackknife)")
        if self.quantile is not None:
            quantile_level(np.zeros(1), self.quantile)
        if self.seed is None or isinstance(self.seed, np.random.Generator):
            self.seed = kernel_seed(self.seed)  # a number, so that the fit can be repeated
        self.neighbors = check_neighbours(self.neighbors)
        for name, limits in _COUNTS.items():
            if name not in _OPTIONAL or getattr(self, name) is not None:
                setattr(self, name, whole_number(getattr(self, name), name, *limits))

    def saved(self) -> dict[str, Any]:
        """Those that a fit records as they were given."""
        block = self.block if self.block is None or np.ndim(self.block) == 0 else "labels"
        return {
            "weights": self.weights if isinstance(self.weights, str) else "custom",
            "likelihood": self.likelihood,
            "quantile": None if self.quantile is None else float(self.quantile),
            "block": None if block is None else str(block),
            "decluster": None if self.decluster is None else str(self.decluster),
            "stderr": self.stderr,
            "seed": self.seed,
        }


def hold_fixed(model: Process, fixed: Any) -> tuple[Process, list[str]]:
    """The model with its fixed values, and their names."""
    if hasattr(fixed, "items"):
        fixed = dict(fixed.items())
        model = model.replace(**fixed)
    if not (fixed is None or isinstance(fixed, Iterable)):
        raise ValueError(f"fixed must name parameters, or map them to values, not {fixed!r}")
    names = [] if fixed is None else [fixed] if isinstance(fixed, str) else list(fixed)
    model.check_names(names)
    for name in names:
        if model.params[name] is None:
            raise ValueError(f"{name} is fixed but has no value: give fixed={{{name!r}: value}}")
    if "ratio" in names and model.params["ratio"] == 1 and "angle" not in names:
        # The angle then has no effect.
        return model.replace(angle=model.params["angle"] or 0.0), [*names, "angle"]
    return model, names
