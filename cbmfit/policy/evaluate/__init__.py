"""The long-run cost of a policy, by Monte Carlo simulation or by recursion."""
