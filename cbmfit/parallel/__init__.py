"""Work on several cores or machines. Each piece has its own seed, so the result does not depend on who does it."""
