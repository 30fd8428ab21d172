"""Finds the minimum of an objective, from one start or many, here or on a cluster."""
