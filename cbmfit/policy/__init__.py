"""Maintenance policies: rules, one cost account, two ways to evaluate, one search."""
