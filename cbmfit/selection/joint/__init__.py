"""The part that copula and Lévy models play in a comparison."""
