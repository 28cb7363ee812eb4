"""The case that `predict` and `control` put to a model: the base of its design, with a command's keys."""

from collections.abc import Mapping
from typing import Any

from hydra.core.hydra_config import HydraConfig

from dielast.cli.typed import warn_of_unused
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.config import stored_case
from dielast.simulate.cases.files import merged
from dielast.simulate.cases.specimens import Sheet
from dielast.simulate.constitutive.material import VHB4910
from dielast.simulate.errors import InputError
from dielast.surrogates.model import Surrogate

_GROUPS = ("material", "specimen")
_OF_SIMULATE = {"material": VHB4910.model_dump(), "specimen": Sheet().model_dump()}


def designed_case(model: Surrogate, config: Mapping[str, Any]) -> Case:
    """A case at rest, with the groups that `config` chooses, and otherwise the model's own with its changes."""
    return _accepted(model, _base_of(model), config)


def predicted_case(model: Surrogate, config: Mapping[str, Any]) -> Case:
    """The same, but a model whose training covers the defaults of `simulate` keeps those, so the two verbs agree."""
    own = _accepted(model, _OF_SIMULATE | _base_of(model), config)
    try:
        usual = _accepted(model, _OF_SIMULATE, config)
    except InputError:
        return own
    ours, theirs = (model._numbers(case.config()) for case in (own, usual))
    (outside,) = model._domain.all_outside([theirs])
    return own if any(ours[key] != theirs[key] for key in outside) else usual


def _base_of(model: Surrogate) -> dict[str, Any]:
    """The material and the specimen of the model's design, with its default for each number that it takes."""
    domain, design = model._domain, model._description.data.design
    base = {group: dict(design["base"][group]) for group in _GROUPS} if design else {}
    for key in domain.defaults.keys() & domain.parameters if base else ():
        group, _, name = key.partition(".")
        if "." not in name and name != "kappa_ratio":
            base[group][name] = domain.defaults[key]
    return base


def _is_whole(config: Mapping[str, Any], group: str) -> bool:
    """Whether the command gives a material or a specimen, and not only changes to one."""
    given, choices = config.get(group) or {}, HydraConfig.get().runtime.choices
    # A user's file that leaves the group out of its defaults spells it out in place.
    is_chosen = group not in choices or choices[group] is not None
    return bool(given) and (is_chosen or "kind" in given or "file" in given)


def _accepted(model: Surrogate, base: Mapping[str, Any], config: Mapping[str, Any]) -> Case:
    groups = {"solver": {"kind": "adaptive", "frames": 0}}
    for group in _GROUPS:
        if _is_whole(config, group):
            groups[group] = config[group]
        elif group in base:
            groups[group] = merged(base[group], config.get(group) or {})
        else:
            raise InputError(
                f"the model was not trained on a design, so choose its {group} with {group}=NAME"
            )
    case = stored_case(groups, config.get("mesh"))
    if "sha256" not in _base_of(model).get("specimen", ()):
        warn_of_unused(config, {"mesh": "the model's design is not on a user's mesh"})
    try:
        model._numbers(case.config())
    except InputError as error:
        if _is_whole(config, "material") and " material." in str(error) and _base_of(model):
            raise InputError(f"{error}; leave out material=… to take the model's own") from None
        raise
    return case
