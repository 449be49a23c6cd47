"""The rows of the desk on which the engine and a rule exchange what they know. Each has a column for each component.

A rule reads `DUE` and `SEEN`, and sets `INSPECT` and `REPLACE`, which start at zero. It may look at `SEEN` only for
components that it inspects, or to react to a failure. One that `wakes` is called at time 0, and again at the time that
it leaves in the first column of `WAKE`. The rows from `MEMORY` on keep whatever it writes there.
"""

import math

DUE, SEEN, INSPECT, REPLACE, WAKE, MEMORY = range(6)
FAILED = math.inf
"""What `SEEN` holds for a component that has failed."""
