"""The kinds of loading. Each becomes one piecewise linear `History`."""

from dielast.simulate.cases.loading.ramps import Cycle, Pulses, Random, Relaxation
from dielast.simulate.cases.loading.table import Table
from dielast.simulate.cases.loading.waves import Chirp, Sine
from dielast.simulate.settings import by_kind

Loading = Cycle | Relaxation | Pulses | Sine | Chirp | Random | Table
LOADINGS = by_kind(Loading)
