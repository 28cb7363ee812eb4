"""What the surrogate aims at, so that finite elements hit the target."""

from dataclasses import dataclass, replace

import numpy as np

from dielast.surrogates.control.target import Target

_FACTORS = 0.5, 3.0


@dataclass(frozen=True)
class Aim:
    """The curve that the surrogate follows. It last moved by `factor` times the `shift` that a check called for."""

    target: Target
    shift: Target | None = None
    factor: float = 1.0

    def corrected(self, wanted: Target) -> "Aim":
        """Moved towards `wanted`, by Aitken's relaxation: near a limit, the surrogate's gain may be far off."""
        values = self.target.at(wanted.time).values
        shift, factor = wanted.values - values, 1.0
        if self.shift is not None:
            before = self.shift.at(wanted.time).values[wanted.counts]
            change = shift[wanted.counts] - before
            factor = float(np.clip(-self.factor * (before @ change) / (change @ change or np.inf), *_FACTORS))
        return Aim(replace(wanted, values=values + factor * shift), replace(wanted, values=shift), factor)

    @property
    def last_move(self) -> float:
        """The largest change of the aim where it counts, in the curve's unit."""
        return 0.0 if self.shift is None else self.factor * np.abs(self.shift.values[self.shift.counts]).max()
