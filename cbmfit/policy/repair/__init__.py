"""Replacing a repairable system at an age, or at a count of failures."""
