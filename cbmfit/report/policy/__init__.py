"""Tables, plots and sentences about policies."""
