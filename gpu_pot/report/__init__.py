"""Plots of a fit, and its HTML report. They need the extra `plot`."""

from .page import write_report
from .plots import plot_event, plot_exceedance, plot_joint, plot_margin, plot_stability

__all__ = [
    "plot_event",
    "plot_exceedance",
    "plot_joint",
    "plot_margin",
    "plot_stability",
    "write_report",
]
