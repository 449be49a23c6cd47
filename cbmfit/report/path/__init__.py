"""What summaries and reports show of the general path model."""
