"""Policies for a hazard model, which replace when the risk of failing has grown too high."""
