"""Multivariate normal and t probabilities."""
