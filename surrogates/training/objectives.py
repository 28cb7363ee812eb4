"""Training sets in memory, and the relative errors that training lowers."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from dielast.datasets.progress import Progress
from dielast.datasets.storage.dataset import Dataset
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.loads import Loads, padded, take
from dielast.surrogates.data.norms import SHEAR_WEIGHTS, is_round_off, time_weights, volume_weights
from dielast.surrogates.networks.fields import FIELDS, Encoded, FieldNetwork
from dielast.surrogates.networks.network import Network

_MAX_TIMES = 512  # of a case that are kept for training
_TIMES_PER_STEP, _FRAMES_PER_STEP, _POINTS_PER_STEP = 40, 8, 256
_FIELD_BYTES = 2**31  # above this, fewer frames of each case are kept
_SMALLEST_NORM = 0.02  # times the typical norm, so that a case with almost no signal cannot dominate the loss


def _pick(count: int, number: int, generator: torch.Generator | None, cases: Tensor) -> Tensor:
    """`number` random indices (case, number) below `count`, or all of them if there is no generator."""
    if generator is None or count <= number:
        return torch.arange(count, device=cases.device).expand(len(cases), -1)
    return torch.randint(count, (len(cases), number), generator=generator).to(cases.device)


def _relative(squares: Tensor, norms: Tensor) -> Tensor:
    """The mean over cases of a relative error. Taking the root keeps hard cases from dominating the rest."""
    return (squares / norms + 1e-8).sqrt().mean(dim=0)


def _scaled(values: Tensor, scales: Tensor) -> Tensor:
    """`values` (…, k) over `scales` (k,), and zero where there is no scale."""
    return values * torch.where(scales > 0, 1 / scales, 0.0)


def _without_round_off(scales: Tensor) -> Tensor:
    """The `scales` (10,) of the fields' components, with zero for any that is lost in the largest of its field."""
    parts = [scales[part].tolist() for part in FIELDS.values()]
    return scales.new_tensor(
        [0.0 if is_round_off(each, max(part)) else each for part in parts for each in part]
    )


def _evenly(length: int, count: int) -> np.ndarray:
    return np.linspace(0, length - 1, count).round().astype(int)


class CurveObjective:
    """The curves of some examples. Times are drawn in proportion to their weight in the L2 norm."""

    def __init__(self, network: Network, examples: Sequence[Example]) -> None:
        self.network, domain, device = network, network.domain, network.scales.device
        count = min(_MAX_TIMES, max(len(example.result.time) for example in examples))
        rows = [_evenly(len(example.result.time), count) for example in examples]
        times = np.array([example.result.time[kept] for example, kept in zip(examples, rows, strict=True)])
        curves = np.array(
            [
                [e.result.curves[name][kept] for name in domain.outputs]
                for e, kept in zip(examples, rows, strict=True)
            ]
        )
        self.loads = Loads.of([example.history for example in examples]).to(device)
        self.parameters = torch.from_numpy(domain.table([example.parameters for example in examples])).to(
            device
        )
        self.times = torch.from_numpy(times).to(device)
        self.weights = (
            torch.tensor(np.array([count * time_weights(time) for time in times])).float().to(device)
        )
        self.curves = torch.from_numpy(curves).transpose(1, 2).float().to(device)
        self.norms = (self._squares(self.curves - network.rests, self.weights)).clamp(min=_SMALLEST_NORM**2)
        self._encoded: tuple[Tensor, ...] | None = None
        if network.has_fixed_memory:
            self._encoded = network.encode(self.loads, self.parameters, self.times)

    def __len__(self) -> int:
        return len(self.times)

    def _squares(self, differences: Tensor, weights: Tensor) -> Tensor:
        return (weights[..., None] * _scaled(differences, self.network.scales) ** 2).mean(dim=1)

    def loss(self, cases: Tensor, generator: torch.Generator | None) -> Tensor:
        """The summed relative errors of `cases`, on a random sample of times, or on all with no generator."""
        network, picked = self.network, _pick(self.times.shape[1], _TIMES_PER_STEP, generator, cases)
        if self._encoded is None:
            loads = Loads(self.loads.time[cases], self.loads.values[cases])
            predicted = network(loads, self.parameters[cases], take(self.times[cases], picked))
        else:
            even, rest, odd = (part[cases] for part in self._encoded)
            raw = network.read_curves(torch.cat([take(even, picked), rest], dim=1))
            predicted = network.curves_from(raw, take(odd, picked))
        squares = self._squares(
            predicted - take(self.curves[cases], picked), take(self.weights[cases], picked)
        )
        return _relative(squares, self.norms[cases]).sum()


class FieldObjective:
    """What a network has to learn of the fields of some examples, beyond the lifting of their boundary values."""

    def __init__(
        self, network: FieldNetwork, dataset: Dataset, examples: Sequence[Example], fits_scales: bool
    ) -> None:
        self.network, device = network, network.scales.device
        parameters = torch.from_numpy(network.domain.table([example.parameters for example in examples])).to(
            device
        )
        stored = [example.record.arrays["displacement"]["shape"] for example in examples]
        frames = max(
            2, min(max(shape[0] for shape in stored), _FIELD_BYTES // (40 * stored[0][1] * len(examples)))
        )
        self.values = torch.empty(len(examples), frames, stored[0][1], 10, device=device)
        times, units = [], []
        with Progress("Reading fields", len(examples)) as progress:
            for case, example in enumerate(examples):
                fields = dataset.load(example.record.id).fields
                assert fields is not None
                points = torch.from_numpy(fields.points).float().to(device)
                if case == 0:
                    self.node_weights = torch.from_numpy(volume_weights(fields)).float()
                    if fits_scales:
                        low, high = (points / network.size(parameters[:1])).aminmax(dim=0)
                        network.box.copy_(torch.stack([low, torch.where(high > low, high - low, 1.0)]))
                units.append(network.unit_points(points[None], parameters[case, None]))
                # Each case leaves out different frames.
                kept = np.sort((_evenly(len(fields.time), frames) + case) % len(fields.time))
                parts = fields.displacement[kept], fields.potential[kept, :, None], fields.stress[kept]
                self.values[case] = torch.from_numpy(np.concatenate(parts, axis=2))
                times.append(fields.time[kept])
                progress.advance()
        loads = Loads.of([example.history for example in examples]).to(device)
        self.encoded = network.encoded(loads, parameters, padded(times).to(device))
        # Mostly the cases share their nodes. The layer at a sheet's grip moves with its proportions.
        self.is_shared = all(torch.allclose(unit, units[0], atol=1e-6) for unit in units)
        self.unit = units[0] if self.is_shared else torch.cat(units)
        squares, masks, weights = [], [], self.node_weights.to(device)
        for case, values in enumerate(self.values):
            lifting, mask = network.lifting(
                self.encoded.values[case, None], parameters[case, None], units[case]
            )
            masks.append(mask)
            values[..., :4] -= lifting[0]
            squares.append(torch.einsum("n,fnc->c", weights, values**2) / frames)
        self.mask = masks[0] if self.is_shared else torch.cat(masks)
        if fits_scales:
            network.field_scales.copy_(_without_round_off(torch.stack(squares).mean(dim=0).sqrt()))
        self.values *= _scaled(torch.ones_like(network.field_scales), network.field_scales)
        # Components count as they do in the tensor's norm, but a thin one is not left unlearned.
        self.shares = (
            network.field_scales**2 * torch.tensor([1, 1, 1, 1, *SHEAR_WEIGHTS], device=device).float()
        )
        for part in FIELDS.values():
            self.shares[part] = self.shares[part] / self.shares[part].sum().clamp(min=1e-30) + 0.01
        scaled = _scaled(torch.stack(squares), network.field_scales**2)
        self.norms = self._by_field(scaled).clamp(min=_SMALLEST_NORM**2)

    def _by_field(self, squares: Tensor) -> Tensor:
        return torch.stack([squares[:, part] @ self.shares[part] for part in FIELDS.values()], dim=1)

    def loss(self, cases: Tensor, generator: torch.Generator | None) -> Tensor:
        """The summed relative errors of `cases`, on random frames and points; the same ones with no generator."""
        frames = _pick(self.values.shape[1], _FRAMES_PER_STEP, generator, cases)
        count = _POINTS_PER_STEP if generator else 4 * _POINTS_PER_STEP
        # Small cells are drawn more often than their volume asks, since that is where fields vary most.
        chances = self.node_weights.sqrt() / self.node_weights.sqrt().sum()
        nodes = torch.multinomial(
            chances, count, True, generator=generator or torch.Generator().manual_seed(0)
        )
        weights, nodes = (self.node_weights / chances)[nodes].to(cases.device), nodes.to(cases.device)
        even, rest, odd, values, parameters = (part[cases] for part in self.encoded)
        encoded = Encoded(take(even, frames), rest, take(odd, frames), take(values, frames), parameters)
        unit, mask = (
            part[:, nodes][slice(None) if self.is_shared else cases] for part in (self.unit, self.mask)
        )
        predicted = self.network.learned(encoded, unit, mask)
        expected = self.values[cases[:, None, None], frames[..., None], nodes]
        squares = (weights @ ((predicted - expected) ** 2).mean(dim=1)) / count
        displacement, potential, stress = _relative(self._by_field(squares), self.norms[cases])
        # What a lifting leaves of the potential is about a thousandth of it, and mostly the noise of the mesh.
        return (
            displacement
            + (0.05 if self.network.domain.specimen.has_boundary_values else 1.0) * potential
            + stress
        )
