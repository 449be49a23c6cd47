"""Condition-based maintenance toolkit."""

__version__ = "0.1.0"
