"""Runs components in a plain test, with no processes and on a fake clock. docs/testing.md is the guide."""

from mrs.testing.system import System

__all__ = ["System"]
