"""Calendars and units of time, as the CF conventions define them, for tables and grids alike."""
