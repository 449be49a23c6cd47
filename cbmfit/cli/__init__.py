"""The command line: arguments and printing only. Numerical packages are imported inside the commands."""
