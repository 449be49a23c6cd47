"""Estimators: readings in, fitted model out."""
