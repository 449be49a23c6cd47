"""Many sensors to one health index, free of the operating regime. docs/sensors.md gives the method.

paths.py       A smooth curve through each life, which parts wear from noise.
regimes.py     The operating conditions, found to be discrete or continuous, become a design matrix.
correction.py  Each sensor becomes a departure from new, at the reference regime.
faults.py      Readings of a stuck or wild sensor count as missing.
screening.py   Tests of whether a sensor changes over a life, and in which direction.
weights.py     The weights of some terms, and their uncertainty.
terms.py       The sensors that say something of wear become the terms of an index.
index.py       An index is learnt by those steps, and computed.
derived.py     All components are made from the raw columns, and made again for each fold of a cross-validation.
ranking.py     Columns that nobody chose are ranked by their trend.
"""
