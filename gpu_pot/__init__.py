"""Peaks-over-threshold inference for spatial extremes, on a fast multivariate normal engine."""

from ._version import __version__
from .data.coordinates import lonlat
from .data.margins import GPD
from .inference.fit import fit
from .inference.functions import censored_nll, gradient_score, spectral_nll
from .inference.result import Fit
from .models.families import Custom, Matern, Power, SchlatherMoreva, Stable
from .models.max_stable import simulate_max_stable
from .models.measures import exceedance_probability, exponent_measure
from .models.pareto import simulate
from .models.processes import BrownResnick, ExtremalT
from .models.risks import Lp, Site, WeightedSum
from .models.variogram import Anisotropic, Nugget
from .probability.cdf import AccuracyWarning, mvn_cdf, mvn_logcdf_grad, mvt_cdf
