"""What the solvers ask of a specimen."""

from typing import Any, ClassVar

from dielast.simulate.cases.history import History
from dielast.simulate.result import Result
from dielast.simulate.settings import Settings


class Solvable(Settings):
    """How a specimen is solved. Only `fe_problem` has no default."""

    # The module of `fe.problems` that poses its boundary value problem, or None if it needs no mesh.
    fe_problem: ClassVar[str | None]
    default_tolerance: ClassVar[float] = 1e-3
    # Whether a case that stops early spreads its samples over the time that it lasted, however short that is.
    resamples_early_end: ClassVar[bool] = False
    takes_density: ClassVar[bool] = True

    def beyond_the_paper(self) -> str | None:
        """What keeps `solver=paper` from solving it, if anything does."""
        return None

    def form_signature(self) -> tuple[Any, ...]:
        """A value that is equal for specimens of this kind for which `solver=paper` compiles the same forms."""
        return ()

    def notes(self, history: History, result: Result) -> dict[str, str]:
        """What is worth knowing of `result` beside what follows from its statistics, as sentences by name."""
        return {}
