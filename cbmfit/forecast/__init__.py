"""Forecasts of remaining useful life (RUL), the advice that follows from them, and their cross-validation."""
