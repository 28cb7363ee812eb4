"""The time loop of `ResonantODE` and its adjoint, compiled for training, where torch's loop takes ten times as long.

The names are those of `resonant.py`, which has the equations. A test holds both loops to the same gradients.
"""

from math import exp
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dielast.simulate.jit import kernel

MOST_CHARGE = 3.0  # that the energy sees; it is about 1 at the highest voltage
type Array = np.ndarray


@kernel
def _mix(state: Array, mixing: Array, mixed: Array) -> None:
    """Sets `mixed` (unit,) to m·e."""
    mixed[:] = 0
    for i in range(len(mixing)):
        charge = min(max(state[i], -MOST_CHARGE), MOST_CHARGE)
        for j in range(len(mixed)):
            mixed[j] += charge * mixing[i, j]


@kernel
def _forwards(
    given: tuple[Array, ...], other: Array, sign: Array, path: Array, middles: Array, terms: Array
) -> None:
    _, half, whole, bias, weights, couplings, reactions, at_rest, pull, directions, mixing, asymmetry, _ = (
        given
    )
    size, units = directions.shape
    slopes, pushes, mixed = np.empty_like(weights[0]), np.empty_like(weights[0]), np.empty_like(weights[0])
    for case in range(len(path)):
        for step in range(path.shape[1] - 1):
            state, last, new, target = (
                path[case, step, 0],
                path[case, step, 1],
                path[case, step + 1, 0],
                path[case, step + 1, 1],
            )
            middle, term = middles[case, step], terms[case, step]
            for j in range(units):
                term[j] = bias[case, step, j]
            for i in range(size):
                middle[i] = state[i] + half[2, case, step, i] + half[0, case, step, i] * (last[i] - state[i])
                middle[i] += half[1, case, step, i] * sign[i] * (last[other[i]] - state[other[i]])
                for j in range(units):
                    term[j] += middle[i] * directions[i, j]
            _mix(middle, mixing, mixed)
            for j in range(units):
                term[j] = 1 - 2 / (1 + exp(2 * term[j]))
                square = mixed[j] * (mixed[j] + 2 * asymmetry[0])
                slopes[j] = (weights[case, j] + couplings[case, j] * square) * (1 - term[j] * term[j])
                pushes[j] = reactions[case, j] * (at_rest[case, j] - term[j]) * (mixed[j] + asymmetry[0])
            for i in range(size):
                total = pull[case, step, i]
                for j in range(units):
                    total -= slopes[j] * directions[i, j]
                target[i] = total
            for i in range(len(mixing)):
                for j in range(units):
                    target[i] += pushes[j] * mixing[i, j]
            for i in range(size):
                new[i] = state[i] + whole[2, case, step, i] + whole[0, case, step, i] * (target[i] - state[i])
                new[i] += whole[1, case, step, i] * sign[i] * (target[other[i]] - state[other[i]])


@kernel
def _backwards(
    given: tuple[Array, ...],
    other: Array,
    sign: Array,
    path: Array,
    middles: Array,
    terms: Array,
    d_path: Array,
    found: tuple[Array, ...],
) -> None:
    """Adds the gradient of each of `given` to `found`. A name with d_ is the gradient of the loss by that."""
    _, half, whole, _, weights, couplings, reactions, at_rest, _, directions, mixing, asymmetry, _ = given
    _, d_half, d_whole, d_bias, d_weights, d_couplings, d_reactions, d_at_rest, d_pull = found[:9]
    d_directions, d_mixing, d_asymmetry = found[9:12]
    size, units = directions.shape
    slopes, d_slopes, d_middle = np.empty_like(weights[0]), np.empty_like(weights[0]), np.empty_like(sign)
    pushes, d_pushes = np.empty_like(slopes), np.empty_like(slopes)
    mixed, d_mixed = np.empty_like(slopes), np.empty_like(slopes)
    for case in range(len(path)):
        for step in range(path.shape[1] - 2, -1, -1):
            state, last, target = path[case, step, 0], path[case, step, 1], path[case, step + 1, 1]
            d_state, d_last, d_new, d_target = (
                d_path[case, step, 0],
                d_path[case, step, 1],
                d_path[case, step + 1, 0],
                d_path[case, step + 1, 1],
            )
            middle, term, d_term = middles[case, step], terms[case, step], d_bias[case, step]
            for i in range(size):
                k = other[i]
                d_whole[0, case, step, i] = d_new[i] * (target[i] - state[i])
                d_whole[1, case, step, i] = d_new[i] * sign[i] * (target[k] - state[k])
                d_whole[2, case, step, i] = d_new[i]
                d_gap = whole[0, case, step, i] * d_new[i] + whole[1, case, step, k] * sign[k] * d_new[k]
                d_target[i] += d_gap
                d_state[i] += d_new[i] - d_gap
            for j in range(units):
                d_slopes[j] = d_pushes[j] = 0
            for i in range(size):
                d_pull[case, step, i] = d_target[i]
                for j in range(units):
                    d_slopes[j] -= d_target[i] * directions[i, j]
            _mix(middle, mixing, mixed)
            for i in range(len(mixing)):
                for j in range(units):
                    d_pushes[j] += d_target[i] * mixing[i, j]
            d_shift = 0.0
            for j in range(units):
                square, half_slope = mixed[j] * (mixed[j] + 2 * asymmetry[0]), mixed[j] + asymmetry[0]
                weight, flat = weights[case, j] + couplings[case, j] * square, 1 - term[j] * term[j]
                reaction, gap = reactions[case, j], at_rest[case, j] - term[j]
                slopes[j], pushes[j] = weight * flat, reaction * gap * half_slope
                d_weight, d_gap = d_slopes[j] * flat, d_pushes[j] * reaction * half_slope
                d_square, d_half_slope = d_weight * couplings[case, j], d_pushes[j] * reaction * gap
                d_weights[case, j] += d_weight
                d_couplings[case, j] += d_weight * square
                d_reactions[case, j] += d_pushes[j] * gap * half_slope
                d_at_rest[case, j] += d_gap
                d_term[j] = -flat * (2 * term[j] * weight * d_slopes[j] + d_gap)
                d_mixed[j] = d_half_slope + 2 * d_square * half_slope
                d_shift += d_half_slope + 2 * d_square * mixed[j]
            d_asymmetry[0] += d_shift
            for i in range(size):
                total = 0.0
                for j in range(units):
                    d_directions[i, j] += middle[i] * d_term[j] - d_target[i] * slopes[j]
                    total += d_term[j] * directions[i, j]
                d_middle[i] = total
            for i in range(len(mixing)):
                charge, total = min(max(middle[i], -MOST_CHARGE), MOST_CHARGE), 0.0
                for j in range(units):
                    d_mixing[i, j] += d_target[i] * pushes[j] + d_mixed[j] * charge
                    total += d_mixed[j] * mixing[i, j]
                d_middle[i] += total * (abs(middle[i]) < MOST_CHARGE)
            for i in range(size):
                k = other[i]
                d_half[0, case, step, i] = d_middle[i] * (last[i] - state[i])
                d_half[1, case, step, i] = d_middle[i] * sign[i] * (last[k] - state[k])
                d_half[2, case, step, i] = d_middle[i]
                d_gap = half[0, case, step, i] * d_middle[i] + half[1, case, step, k] * sign[k] * d_middle[k]
                d_last[i] += d_gap
                d_state[i] += d_middle[i] - d_gap


class CompiledLoop(torch.autograd.Function):
    """The states and targets (case, node, 2, channel), from the first ones and the rest that `_forwards` is given."""

    @staticmethod
    def forward(context: Any, *inputs: Tensor) -> Tensor:
        given = tuple(each.detach().contiguous().numpy() for each in inputs)
        start, half, _, bias = given[:4]
        path = np.empty((len(start), bias.shape[1] + 1, *start.shape[1:]), start.dtype)
        path[:, 0] = start
        other, sign = np.abs(given[-1]).argmax(axis=0), given[-1].sum(axis=0)  # of each channel's partner
        context.arrays = given, other, sign, path, np.empty_like(half[0]), np.empty_like(bias)
        _forwards(*context.arrays)
        return torch.from_numpy(path)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        found, d_path = tuple(map(np.zeros_like, context.arrays[0])), gradients[0].numpy().copy()
        _backwards(*context.arrays, d_path, found)
        return tuple(map(torch.from_numpy, (d_path[:, 0], *found[1:])))
