"""Forecasts under the general path model."""
