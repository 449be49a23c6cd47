"""Lives: the series of each unit is cut at its failures and replacements, and cleared of stopped readings."""
