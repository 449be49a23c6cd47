"""The part that models of imperfect repair play in a comparison."""
