"""The fields of a training set in memory, and the errors in them that training lowers."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from dielast.datasets.progress import Progress
from dielast.datasets.reading.dataset import Dataset
from dielast.datasets.volumes import volume_weights
from dielast.simulate.cases.interfaces.networks import HasBoundaryValues
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.loads import Loads, padded, take
from dielast.surrogates.data.norms import SHEAR_WEIGHTS, is_round_off
from dielast.surrogates.networks.fields import FIELDS, Encoded, FieldNetwork
from dielast.surrogates.training.objectives import SMALLEST_NORM, evenly, pick, relative, scaled

_FRAMES_PER_STEP = 8
_SHARED_POINTS, _OWN_POINTS = 256, 64  # in a step: for all cases if they share their nodes, or else for each
_FIELD_BYTES = 2**31  # above this, fewer frames of each case are kept


def _without_round_off(scales: Tensor) -> Tensor:
    """The `scales` (10,) of the fields' components, with zero for any that is lost in the largest of its field."""
    parts = [scales[part].tolist() for part in FIELDS.values()]
    return scales.new_tensor(
        [0.0 if is_round_off(each, max(part)) else each for part in parts for each in part]
    )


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
        times, units, volumes = [], [], []
        with Progress("Reading fields", len(examples)) as progress:
            for case, example in enumerate(examples):
                fields = dataset.load(example.record.id).fields
                assert fields is not None
                points = torch.from_numpy(fields.points).float().to(device)
                volumes.append(torch.from_numpy(volume_weights(fields)).float())
                if case == 0 and fits_scales:
                    low, high = (points / network.size(parameters[:1])).aminmax(dim=0)
                    network.box.copy_(torch.stack([low, torch.where(high > low, high - low, 1.0)]))
                units.append(network.unit_points(points[None], parameters[case, None]))
                # Each case leaves out different frames.
                kept = np.sort((evenly(len(fields.time), frames) + case) % len(fields.time))
                parts = fields.displacement[kept], fields.potential[kept, :, None], fields.stress[kept]
                self.values[case] = torch.from_numpy(np.concatenate(parts, axis=2))
                times.append(fields.time[kept])
                progress.advance()
        loads = Loads.of([example.history for example in examples], network.domain.loads).to(device)
        self.encoded = network.encoded(loads, parameters, padded(times).to(device))
        # Mostly the cases share their nodes. The layer at a sheet's grip moves with its proportions.
        self.is_shared = all(torch.allclose(unit, units[0], atol=1e-6) for unit in units)
        self.unit = units[0] if self.is_shared else torch.cat(units)
        self.node_weights = torch.stack(volumes[: 1 if self.is_shared else None])
        squares, masks = [], []
        for case, values in enumerate(self.values):
            lifting, mask = network.lifting(
                self.encoded.values[case, None], parameters[case, None], units[case]
            )
            masks.append(mask)
            values[..., :4] -= lifting[0]
            squares.append(torch.einsum("n,fnc->c", volumes[case].to(device), values**2) / frames)
        self.mask = masks[0] if self.is_shared else torch.cat(masks)
        if fits_scales:
            network.field_scales.copy_(_without_round_off(torch.stack(squares).mean(dim=0).sqrt()))
        self.values *= scaled(torch.ones_like(network.field_scales), network.field_scales)
        # Components count as they do in the tensor's norm, but a thin one is not left unlearned.
        self.shares = (
            network.field_scales**2 * torch.tensor([1, 1, 1, 1, *SHEAR_WEIGHTS], device=device).float()
        )
        for part in FIELDS.values():
            self.shares[part] = self.shares[part] / self.shares[part].sum().clamp(min=1e-30) + 0.01
        typical = scaled(torch.stack(squares), network.field_scales**2)
        self.norms = self._by_field(typical).clamp(min=SMALLEST_NORM**2)

    def _by_field(self, squares: Tensor) -> Tensor:
        return torch.stack([squares[:, part] @ self.shares[part] for part in FIELDS.values()], dim=1)

    def loss(self, cases: Tensor, generator: torch.Generator | None) -> Tensor:
        """The summed relative errors of `cases`, on random frames and points; the same ones with no generator."""
        frames = pick(self.values.shape[1], _FRAMES_PER_STEP, generator, cases)
        count = (_SHARED_POINTS if self.is_shared else _OWN_POINTS) * (1 if generator else 4)
        meshes = cases.new_zeros(1) if self.is_shared else cases
        # Small cells are drawn more often than their volume asks, since that is where fields vary most.
        volumes = self.node_weights[meshes.cpu()]
        chances = volumes.sqrt() / volumes.sqrt().sum(dim=1, keepdim=True)
        # Without a generator, a case's points must not depend on the others in its batch.
        nodes = torch.stack(
            [
                torch.multinomial(each, count, True, generator=generator or torch.Generator().manual_seed(0))
                for each in chances
            ]
        )
        weights, nodes = take(volumes / chances, nodes).to(cases.device), nodes.to(cases.device)
        even, rest, odd, values, parameters = (part[cases] for part in self.encoded)
        encoded = Encoded(take(even, frames), rest, take(odd, frames), take(values, frames), parameters)
        predicted = self.network.learned(
            encoded, take(self.unit[meshes], nodes), take(self.mask[meshes], nodes)
        )
        expected = self.values[cases[:, None, None], frames[..., None], nodes[:, None]]
        squares = (weights[..., None] * ((predicted - expected) ** 2).mean(dim=1)).mean(dim=1)
        displacement, potential, stress = relative(self._by_field(squares), self.norms[cases])
        # What a lifting leaves of the potential is about a thousandth of it, and mostly the noise of the mesh.
        is_lifted = issubclass(self.network.domain.specimen, HasBoundaryValues)
        return displacement + (0.05 if is_lifted else 1.0) * potential + stress
