"""Draws of Gaussian fields, and of the Pareto and max-stable processes built on them."""
