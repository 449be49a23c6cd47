"""Tables, plots and pages of forecasts and backtests."""
