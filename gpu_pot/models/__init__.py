"""Variograms, dependence models, risk functionals and simulation."""
