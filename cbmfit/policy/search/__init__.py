"""Searches for the best values of a policy's decision variables."""
