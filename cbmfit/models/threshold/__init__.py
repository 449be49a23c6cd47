"""Failure at a random threshold of wear, which any model of wear can have."""
