"""Work on several cores or machines. Each piece has its own seed, so the result does not depend on where it runs.

threads.py is for inner loops, tasks.py for larger pieces, and cluster.py sends those to Dask.
"""
