"""The laws of extreme events, the risks that define an event, and rates of exceedance."""
