"""The seed and the cores of one computation."""

from dataclasses import dataclass

from cbmfit.core.checks import check_jobs
from cbmfit.core.options import RunOptions
from cbmfit.core.random import Key, seed_key


@dataclass(frozen=True)
class Run:
    """The seed decides every random number. `jobs` is the most cores to use, or None for all, and changes no result."""

    seed: int = 0
    jobs: int | None = None

    def __post_init__(self) -> None:
        seed_key(self.seed)
        check_jobs(self.jobs)

    @classmethod
    def of(cls, options: RunOptions) -> "Run":
        """Return the run that a function's checked options ask for."""
        return cls(options["seed"], options["jobs"])

    def key(self, purpose: int = 0) -> Key:
        """Return the key of the random numbers for one purpose."""
        return seed_key(self.seed, purpose)
