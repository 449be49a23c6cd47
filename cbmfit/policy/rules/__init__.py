"""Maintenance rules: what to inspect and replace, given what is known."""
