"""Fitting and testing the copulas of increments, ordinary and Lévy."""
