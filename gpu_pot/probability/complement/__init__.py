"""Probabilities near 1, and their complements."""
