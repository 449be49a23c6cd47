"""The rows of the desk on which the engine and a rule exchange what they know. Each has a column for each component.

A rule reads `DUE`, `SEEN` and `READ`, and sets `INSPECT` and `REPLACE`, which start at zero. It may look at `SEEN` and
`READ` only for components that it inspects, or to react to a failure. One that `wakes` is called at time 0, and again
at the time that it leaves in the first column of `WAKE`. The rows from `MEMORY` on keep whatever it writes there.

A rule that is briefed finds more in its `values`, in the rows from `GROUP` on; `briefing.py` fills them.
"""

import math

DUE, SEEN, READ, INSPECT, REPLACE, WAKE, MEMORY = range(7)
FAILED = math.inf
"""What `SEEN` holds for a component that has failed. `READ` holds its reading all the same."""
CALLED = 2.0
"""What `DUE` holds at any visit for a component whose failure was announced, if the rule is briefed. Such a rule may
never look at that component by itself, and the stopped system would give it no other reason to."""

GROUP, WATCH, LEAD, ORDER, START, LIMIT, FAMILY, MEAN, VARIANCE, SIGN, LOGS, SHORTEST, GUMBEL = range(4, 17)
"""`GROUP` numbers the subsystems, `WATCH` marks the members that are watched, and `LEAD` one component of the system.
`ORDER` lists the components, fastest first. The rest is the wear that the rule believes in: `LOGS` is 1 if that is of
logs where the engine's is not, and -1 the other way round. From `GUMBEL` on is a matrix of thetas for each span, and
the spans double from `SHORTEST`."""
