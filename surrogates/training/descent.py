"""The training loop: seeded steps, the best weights, early stopping, a log, and a checkpoint to resume from."""

import json
import math
from pathlib import Path
from time import perf_counter

import safetensors.torch
import torch
from safetensors import SafetensorError, safe_open
from torch import Tensor

from dielast.datasets.progress import Progress
from dielast.datasets.staging import write_atomically
from dielast.simulate.errors import InputError
from dielast.surrogates.networks.network import CurveNetwork, NetworkSettings
from dielast.surrogates.storage import DESCRIPTION, LOG, serialise
from dielast.surrogates.training.field_objective import FieldObjective
from dielast.surrogates.training.objectives import CurveObjective
from dielast.surrogates.training.soap import Soap

CHECKPOINT = "checkpoint.safetensors"
CHECKPOINT_LOG = (
    "checkpoint.csv"  # the log so far, while log.csv still belongs to the model that will be replaced
)
FILES = (LOG, CHECKPOINT, CHECKPOINT_LOG)  # that it may leave in a folder
_CHECKS = 40  # on the tuning cases, over the whole schedule
_COLUMNS = ("step", "seconds", "learning_rate", "train_loss", "tuning_loss")

Objectives = tuple[CurveObjective] | tuple[CurveObjective, FieldObjective]


def _metadata(folder: Path) -> dict[str, str]:
    try:
        with safe_open(folder / CHECKPOINT, "pt") as file:
            return file.metadata() or {}
    except (SafetensorError, OSError):
        return {}


def job_of(folder: Path) -> str | None:
    """The job whose checkpoint lies in `folder`, if there is one."""
    return _metadata(folder).get("job")


def _learning_rate(settings: NetworkSettings, step: int, steps: int) -> float:
    return settings.learning_rate * min(1.0, step / (0.03 * steps)) * (1 - (step - 1) / steps)


def _part(tensors: dict[str, Tensor], prefix: str) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}


@torch.no_grad()
def _whole_loss(objectives: Objectives, batch: int, device: torch.device) -> float:
    cases = torch.arange(len(objectives[0]), device=device)
    return sum(
        float(each.loss(part, None)) * len(part) for part in cases.split(batch) for each in objectives
    ) / len(cases)


def descend(
    network: CurveNetwork,
    training: Objectives,
    tuning: Objectives,
    settings: NetworkSettings,
    folder: Path,
    job: str,
    is_trained: bool = False,
) -> tuple[dict[str, float], str]:
    """Train `network`, and leave it with the weights that did best on `tuning`. Returns how it went, and the log.

    If it `is_trained` already, its present weights are among those.
    """
    cases, device, optimiser = len(training[0]), network.scales.device, Soap(network)
    steps, best = settings.steps or max(settings.steps_for(cases), network.least_steps), network.state_dict()
    log: list[list[float]] = []
    if job_of(folder) == job:
        tensors = safetensors.torch.load((folder / CHECKPOINT).read_bytes())
        network.load_state_dict(_part(tensors, "last."))
        optimiser.restore(_part(tensors, "optimiser."))
        best, log = _part(tensors, "best."), json.loads(_metadata(folder)["log"])
    elif is_trained:
        best = {name: tensor.clone() for name, tensor in best.items()}
        log = [[0, 0.0, 0.0, *(_whole_loss(each, settings.batch, device) for each in (training, tuning))]]
    first_step, started = int(log[-1][0]) if log else 0, perf_counter() - (log[-1][1] if log else 0.0)

    def best_check() -> int:
        return min(range(len(log)), key=lambda check: log[check][4])

    def is_stalled() -> bool:
        # A trained start stays the best until the learning rate has fallen, so it does not count here.
        losses = [row[4] for row in log if row[0]]
        return bool(losses) and len(losses) - 1 - losses.index(min(losses)) >= settings.patience

    with Progress(f"Training {settings.kind}", steps - first_step) as progress:
        step = first_step
        while step < steps and not is_stalled():
            # Seeded by the step, so that a resumed run draws what an unbroken one would.
            generator = torch.Generator().manual_seed(settings.seed * 1_000_003 + step)
            losses = []
            for _ in range(min(math.ceil(steps / _CHECKS), steps - step)):
                step += 1
                batch = training[0].batch(settings.batch, generator)
                loss = torch.stack([objective.loss(batch, generator) for objective in training]).sum()
                if not loss.isfinite():
                    raise InputError(f"training diverged at step {step}: lower surrogate.learning_rate")
                loss.backward()
                optimiser.step(step, _learning_rate(settings, step, steps))
                losses.append(loss.item())
                progress.advance()
            tuning_loss, rate = (
                _whole_loss(tuning, settings.batch, device),
                _learning_rate(settings, step, steps),
            )
            log.append(
                [step, round(perf_counter() - started, 1), rate, sum(losses) / len(losses), tuning_loss]
            )
            if best_check() == len(log) - 1:
                best = {name: tensor.clone() for name, tensor in network.state_dict().items()}
            groups = {"last": network.state_dict(), "best": best, "optimiser": optimiser.state}
            tensors = {
                f"{group}.{name}": tensor for group in groups for name, tensor in groups[group].items()
            }
            write_atomically(folder / CHECKPOINT, serialise(tensors, {"job": job, "log": json.dumps(log)}))
            write_atomically(folder / (CHECKPOINT_LOG if (folder / DESCRIPTION).exists() else LOG), _csv(log))
            progress.update(note=f"tuning loss {tuning_loss:.4f}")
    network.load_state_dict(best)
    summary = {
        "steps": step,
        "best_step": log[best_check()][0],
        "tuning_loss": log[best_check()][4],
        "seconds": log[-1][1],
    }
    return summary, _csv(log)


def _csv(log: list[list[float]]) -> str:
    lines = [",".join(_COLUMNS), *(",".join(f"{value:.9g}" for value in row) for row in log)]
    return "".join(f"{line}\n" for line in lines)
