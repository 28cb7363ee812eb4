"""Gauss-Newton on the voltages at some knots, with the Jacobian from a surrogate's gradients."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.optimize import least_squares
from torch import Tensor

from dielast.surrogates.control.target import Target
from dielast.surrogates.data.loads import Loads
from dielast.surrogates.networks.network import CurveNetwork
from dielast.surrogates.networks.stability import follow

type Array = NDArray[np.float64]
_MOST_CORNERS, _STRAIGHT = 100, 1e-3  # the second is a share of the target's range
_STEPS_OVER_RANGE = 8
_SMOOTHING, _STABILITY = 3e-3, 30.0  # weights, beside errors as shares of the scale
_ROWS_PER_BATCH = 20_000


def knots_for(target: Target, quickest: float) -> Array:
    """Times (knot,) in s, which crowd after each corner of the target. The specimen responds in `quickest` (s)."""
    target = target.at(np.union1d(target.time, [target.start]))
    time, loads = (
        target.time,
        np.stack([each / (np.ptp(each) or 1.0) for each in (target.values, target.stretch)]),
    )
    corners = sorted({0, int(target.counts.argmax()), len(time) - 1})
    while len(corners) < _MOST_CORNERS:
        bends = np.abs([each - np.interp(time, time[corners], each[corners]) for each in loads]).max(axis=0)
        if bends.max() < _STRAIGHT:
            break
        corners = sorted([*corners, int(bends.argmax())])
    knots, before = [time[corners]], 0.0
    for a, b in pairwise(corners):
        span, change = time[b] - time[a], np.abs(loads[:, b] - loads[:, a]).max()
        # A response grows with the square of the voltage, so a ramp from rest starts like a square root.
        first = span / 64 if change > _STRAIGHT and loads[0, a] == loads[0, 0] else max(quickest, before / 8)
        even = np.linspace(
            0, span, max(int(np.ceil(_STEPS_OVER_RANGE * change)), int(8 * span / np.ptp(time)), 1) + 1
        )
        graded = first * 1.5 ** np.arange(80)
        graded = graded[graded < min(2 * even[1], 0.8 * span)]
        if span > 1e-6 * quickest:  # otherwise it is a jump
            knots.append(time[a] + np.append(graded, even[1:-1][even[1:-1] > 1.2 * graded.max(initial=0.0)]))
        before = span
    return np.unique(np.concatenate(knots))


class VoltageSearch:
    """The voltages at `knots` under which a `network` follows `target` at its rows, for one row of `parameters`."""

    def __init__(
        self, network: CurveNetwork, parameters: Tensor, target: Target, knots: Array, stretch: Array
    ) -> None:
        self.network, self.parameters, self.target, self.knots, self.stretch = (
            network,
            parameters,
            target,
            knots,
            stretch,
        )
        self.column = list(network.domain.outputs).index(target.name)

    def _inputs(self, voltages: Tensor) -> tuple[Loads, Tensor]:
        """The loads and parameters for `voltages` (case, knot) in kV."""
        count = len(voltages)
        time, stretch = (torch.from_numpy(a).expand(count, -1) for a in (self.knots, self.stretch))
        loads = Loads(time.contiguous(), torch.stack([stretch, voltages], dim=2).float())
        return loads, self.parameters.expand(count, -1)

    def _curves(self, voltages: Tensor) -> Tensor:
        """The followed curve (case, row) under `voltages` (case, knot) in kV."""
        rows = torch.from_numpy(self.target.time).expand(len(voltages), -1)
        return self.network(*self._inputs(voltages), rows)[..., self.column].double()

    def _criticalities(self, voltages: Tensor) -> Tensor:
        """The highest criticality (case, row) on the way to each row, or zero if the network does not know."""
        if not self.network.domain.knows_stability:
            return voltages.new_zeros(len(voltages), len(self.target.time))
        path = follow(self.network, *self._inputs(voltages))
        return path.peaks(torch.from_numpy(self.target.time)).double()

    def curve(self, voltages: Array) -> Array:
        """The followed curve (row,) under `voltages` (knot,) in kV."""
        return self._curves(torch.from_numpy(voltages)[None])[0].numpy()

    def criticality(self, voltages: Array) -> float:
        """The highest voltage over the critical one, or zero if the network does not know."""
        return float(self._criticalities(torch.from_numpy(voltages)[None]).max())

    def solve(self, wanted: Array, scale: float, guess: Array, limit: float, margin: float) -> Array:
        """Voltages (knot,) from 0 to `limit` (kV) that bring the curve close to `wanted` (row,), over `scale`."""
        aims, weights = torch.from_numpy(wanted), torch.from_numpy(self.target.counts / scale)
        roughness = _SMOOTHING / limit * np.diff(np.eye(len(guess)), axis=0)

        def errors(voltages: Tensor) -> Tensor:
            return weights * (self._curves(voltages) - aims)

        def excesses(voltages: Tensor) -> Tensor:
            return _STABILITY * (self._criticalities(voltages) - 1 + margin).relu()

        def residuals(voltages: Array) -> Array:
            case = torch.from_numpy(voltages)[None]
            return np.concatenate([errors(case)[0], excesses(case)[0], roughness @ voltages])

        def jacobian(voltages: Array) -> Array:
            at = torch.from_numpy(voltages)
            is_near = excesses(at[None])[0] > 0
            return np.vstack(
                [_gradients(errors, at, weights > 0), _gradients(excesses, at, is_near), roughness]
            )

        # At zero the gradient vanishes, so the search starts above it.
        start = guess.clip(0.03 * limit, 0.999 * limit)
        return least_squares(
            residuals, start, jacobian, (0, limit), x_scale=limit, ftol=1e-3, xtol=1e-4, max_nfev=40
        ).x


def _gradients(misfits: Callable[[Tensor], Tensor], voltages: Tensor, is_active: Tensor) -> Array:
    """The Jacobian (row, knot) of `misfits` at `voltages` (knot,), with zeros where `is_active` (row,) is false."""
    rows, active = voltages.new_zeros(len(is_active), len(voltages)), is_active.nonzero()[:, 0]
    size = max(1, _ROWS_PER_BATCH // len(rows))
    # Each case of a batch gives the gradient of one misfit, so one backward pass gives many rows.
    for start in range(0, len(active), size):
        part = active[start : start + size]
        copies = voltages.repeat(len(part), 1).requires_grad_()
        (rows[part],) = torch.autograd.grad(misfits(copies)[torch.arange(len(part)), part].sum(), copies)
    return rows.numpy()
