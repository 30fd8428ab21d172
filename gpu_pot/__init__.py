"""Peaks-over-threshold inference for spatial extremes, on a fast multivariate normal engine.

The public interface is the names in `__all__`, with `report`, `compat` and `extend`.
"""

import importlib
from types import ModuleType

from ._version import __version__
from .data.margins.fitted import GPD
from .dependence.coordinates import lonlat
from .dependence.custom import Custom
from .dependence.families import Matern, Power, SchlatherMoreva, Stable
from .dependence.wrappers import Anisotropic, Nugget
from .doubts import AccuracyWarning
from .estimators.functions import censored_nll, gradient_score, spectral_nll
from .fitting import fit
from .io.demo import demo_data
from .io.reading import read
from .probability.cdf import mvn_cdf, mvn_logcdf_grad, mvt_cdf
from .probability.particles.truncated import truncated_mvn, truncated_mvt
from .processes.brown_resnick import BrownResnick
from .processes.extremal_t import ExtremalT
from .processes.gaussian_copula import GaussianCopula
from .processes.inverted import InvertedBrownResnick
from .processes.risks import Lp, Site, WeightedSum
from .results.fit import Fit, load
from .results.nested import ratio_test
from .simulation.chances import exceedance_probability, exponent_measure
from .simulation.events import simulate
from .simulation.max_stable import simulate_max_stable

__all__ = [
    "GPD",
    "AccuracyWarning",
    "Anisotropic",
    "BrownResnick",
    "Custom",
    "ExtremalT",
    "Fit",
    "GaussianCopula",
    "InvertedBrownResnick",
    "Lp",
    "Matern",
    "Nugget",
    "Power",
    "SchlatherMoreva",
    "Site",
    "Stable",
    "WeightedSum",
    "__version__",
    "censored_nll",
    "demo_data",
    "exceedance_probability",
    "exponent_measure",
    "fit",
    "gradient_score",
    "load",
    "lonlat",
    "mvn_cdf",
    "mvn_logcdf_grad",
    "mvt_cdf",
    "ratio_test",
    "read",
    "simulate",
    "simulate_max_stable",
    "spectral_nll",
    "truncated_mvn",
    "truncated_mvt",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("compat", "extend", "report"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
