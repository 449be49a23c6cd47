"""Outliers: single readings that lie far beyond anything else in their series.

A reading between two others is judged by its excursion: how far it lies outside the range of those two. Wear that
only rises has none, and neither has a jump after which the level stays. A first or last reading is judged by its one
step. Either size is divided by the usual step, and must then stand well clear of the next largest in the data.
Where spikes are routine their sizes leave no such gap, and a heavy upper tail asks for a wider one.

Equal readings in a row count as one, so a value that is stuck for a while is found too.
inner.py, jumps.py and ends.py hold the three tests, and findings.py runs them and words the warnings.
"""
