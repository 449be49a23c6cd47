"""The general path model's part in a comparison."""
