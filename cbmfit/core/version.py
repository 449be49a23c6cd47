"""The version of cbmfit."""

__version__ = "0.1.0"
