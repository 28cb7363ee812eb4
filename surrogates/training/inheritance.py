"""Training that goes on from the weights of another model."""

import hashlib
import sys
from collections.abc import Sequence
from pathlib import Path

from dielast.simulate.errors import InputError
from dielast.surrogates import storage
from dielast.surrogates.data import inputs, measures
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.examples import Example
from dielast.surrogates.networks.network import NetworkSettings
from dielast.surrogates.training.fitting import domain_of, with_scaled_ranges
from dielast.surrogates.training.roles import Roles

_OF_TRAINING = ("seed", "steps", "patience", "batch", "learning_rate")  # the other keys shape the network


class Ancestor:
    """The model that training starts from. With `surrogate.steps=0` its weights are kept, and only calibrated."""

    def __init__(self, name: str | Path, settings: NetworkSettings) -> None:
        self.name, (self.description, self.network) = name, storage.load(name, "start")
        self.is_kept, theirs = settings.steps == 0, dict(self.description.settings)
        for key in sorted(dict(settings).keys() - _OF_TRAINING, key=lambda key: (key != "kind", key)):
            if getattr(settings, key) != theirs[key]:
                value = "null" if theirs[key] is None else theirs[key]
                wanted = f"surrogate{'' if key == 'kind' else '.' + key}={value}"
                raise InputError(f"start={name} has the {key} {value}: give {wanted}")

    def log(self) -> str | None:
        """The log of the training that led to its weights, if it has one."""
        file = storage.folder_of(self.name) / storage.LOG
        return file.read_text(errors="replace") if file.is_file() else None

    def roles(self, roles: Roles) -> Roles:
        """`roles`, in which no case calibrates that has shaped these weights. If they are kept, nothing trains."""
        data = self.description.data
        shaping = {*data.train, *data.tuning, *data.earlier}
        calibration = roles["calibration"] + roles["train"] * self.is_kept
        return {
            "train": [] if self.is_kept else roles["train"],
            "tuning": roles["tuning"],
            "calibration": [record for record in calibration if record.physics_id not in shaping],
        }

    def identity(self, data: storage.Data) -> storage.Data:
        """`data`, with all that the ancestor has seen."""
        theirs = self.description.data
        if self.is_kept:
            data = data.replace(train=theirs.train, design=theirs.design)
        return data.replace(
            design=data.design or theirs.design,
            start=hashlib.sha256(storage.serialise(self.network.state_dict())).hexdigest(),
            earlier=sorted(theirs.seen - data.seen),
        )

    def domain(self, examples: Sequence[Example]) -> Domain:
        """The ancestor's inputs, outputs and scales, with the ranges of the `examples` that it will be trained on."""
        old, new = self.description.domain, domain_of(examples)
        if cause := _obstacle(old, new, self.is_kept):
            raise InputError(f"start={self.name} does not suit this dataset: {cause}")
        if self.is_kept:
            return old.replace(history_ranges=new.history_ranges | old.history_ranges)
        for lacks, feature in (
            (new.knows_stability > old.knows_stability, "foresee an instability"),
            (new.resonance and not old.resonance, "ring"),
        ):
            if lacks:
                print(f"start={self.name} cannot {feature}, and so neither will this model", file=sys.stderr)
        changes = {key: getattr(new, key) for key in ("labels", "ranges", "history_ranges")}
        defaults = new.defaults or {
            key: value for key, value in old.defaults.items() if not measures.beyond(value, new.ranges[key])
        }
        return with_scaled_ranges(old.replace(**changes, defaults=defaults, inherited=old.frame), examples)


def _obstacle(old: Domain, new: Domain, is_kept: bool) -> str:
    """Why a network of the domain `old` cannot take the cases of `new`, if it cannot."""
    if difference := inputs.physical_difference(old.labels, new.labels):
        return "it was trained with {0}={1}, and the dataset has {0}={2}".format(*difference)
    for key in sorted(old.ranges.keys() ^ new.ranges.keys()):
        return f"it was trained {'with' if key in old.ranges else 'without'} {key}"
    for key, (low, high) in new.ranges.items():
        if key not in old.parameters and (low < high or (is_kept and (low, high) != old.ranges[key])):
            return f"it has no input for {key}, which was fixed in its training"
        if key in old.parameters and old.frame[key][0] > 0 >= low:
            return f"it takes only a positive {key}"
    if list(old.outputs) != list(new.outputs):
        return f"its curves are {', '.join(old.outputs)}, and the dataset's are {', '.join(new.outputs)}"
    assumptions = {
        "the specimen has settled and is not pulled": old.field_length and not new.field_length,
        "the sign of the voltage does not matter": old.is_symmetric > new.is_symmetric,
        "nothing happens without a load": old.rests_at_zero > new.rests_at_zero,
        "no load has a history of its own": old.has_clock < new.has_clock,
    }
    return next(
        (f"it is built on the rule that {rule}" for rule, is_broken in assumptions.items() if is_broken), ""
    )
