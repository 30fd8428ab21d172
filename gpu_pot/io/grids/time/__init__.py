"""Finds when a variable's fields are valid, and what periods they cover."""
