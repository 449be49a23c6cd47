"""Gamma, Wiener and inverse Gaussian degradation processes."""
