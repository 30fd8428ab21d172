"""From files and arrays to events on the Pareto scale."""
