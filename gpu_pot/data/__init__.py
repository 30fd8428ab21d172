"""The dataset, its margins, and the extreme events in it."""
