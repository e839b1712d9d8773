"""Drives, solutions and recordings on disk."""
