"""Answers in years and in the data's units: levels, return periods and sets of events."""
