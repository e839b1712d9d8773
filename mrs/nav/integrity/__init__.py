"""Monitors of the sensors, the bound, and the one verdict that each report carries."""
