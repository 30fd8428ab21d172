"""Finds where the cells of a grid lie, and which of them to read."""
