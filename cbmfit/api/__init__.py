"""The public functions, one to a file. They check their arguments and issue the warnings."""
