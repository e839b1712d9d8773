"""Tools for a finished drive."""
