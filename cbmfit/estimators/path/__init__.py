"""Fitting the general path model."""
