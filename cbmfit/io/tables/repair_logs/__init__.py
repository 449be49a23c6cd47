"""Repair logs: the failures and maintenance of repairable systems, alone or beside readings."""
