"""Objectives, their optimisation, and uncertainty."""
