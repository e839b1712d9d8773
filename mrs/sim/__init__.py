"""Simulated drives with known truth."""
