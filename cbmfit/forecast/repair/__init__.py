"""The present state of a unit under models of imperfect repair."""
