"""Plots of a fit, and its HTML report. They need the extra `plot`."""

from .answer_plots import plot_level_map, plot_levels, plot_mean
from .page import write_report
from .plots import plot_event, plot_exceedance, plot_joint, plot_margin, plot_stability

__all__ = [
    "plot_event",
    "plot_exceedance",
    "plot_joint",
    "plot_level_map",
    "plot_levels",
    "plot_margin",
    "plot_mean",
    "plot_stability",
    "write_report",
]
