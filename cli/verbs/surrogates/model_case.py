"""The case that `predict` and `control` put to a model: the base of its design, with a command's keys."""

from collections.abc import Mapping
from typing import Any

from hydra.core.hydra_config import HydraConfig

from dielast.cli.typed import warn_of_unused
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.config import stored_case
from dielast.simulate.cases.files import merged, named_mesh
from dielast.simulate.cases.specimens import Sheet
from dielast.simulate.cases.variables import changed, dotted
from dielast.simulate.constitutive.material import VHB4910, Material
from dielast.simulate.errors import InputError
from dielast.surrogates.model import Surrogate

_GROUPS = ("material", "specimen")
_OF_SIMULATE = {"material": VHB4910.model_dump(), "specimen": Sheet().model_dump()}


def designed_case(model: Surrogate, config: Mapping[str, Any]) -> Case:
    """A case at rest, with the groups that `config` chooses, and otherwise the model's own with its changes."""
    return _accepted(model, _base_of(model, config), config)


def predicted_case(model: Surrogate, config: Mapping[str, Any]) -> Case:
    """The same, but a model whose training covers the defaults of `simulate` keeps those, so the two verbs agree."""
    own = _accepted(model, _OF_SIMULATE | _base_of(model, config), config)
    try:
        usual = _accepted(model, _OF_SIMULATE, config)
    except InputError:
        return own
    ours, theirs = (model.numbers(case.config()) for case in (own, usual))
    (outside,) = model.domain.outside([theirs])
    return own if any(ours[key] != theirs[key] for key in outside) else usual


def _base_of(model: Surrogate, config: Mapping[str, Any]) -> dict[str, Any]:
    """The material and the specimen of the model's design, with its default for each number.

    A setup that `config` names takes the place of that specimen.
    """
    domain, design = model.domain, model.description.data.design
    base = {group: design["base"][group] for group in _GROUPS} if design else {}
    numbers = {
        key: domain.defaults[key] for key in domain.parameters if key in domain.defaults
    } | domain.fixed
    stated = dotted(base)
    for key, value in numbers.items() if base else ():
        if value != stated.get(key) and key != "material.kappa_ratio":
            base = changed(base, {key: value})
    if setup := (config.get("specimen") or {}).get("setup"):
        base["specimen"] = {"kind": "mesh", "setup": setup}
    elif _takes_mesh(model, config) and "setup" in (named := named_mesh(config["mesh"])):
        base["specimen"] = {"kind": "mesh", **named}
    return base


def _takes_mesh(model: Surrogate, config: Mapping[str, Any]) -> bool:
    """Whether `mesh=PATH` is given, and says what the specimen is."""
    is_named = _is_whole(config, "specimen") or "setup" in (config.get("specimen") or {})
    return config.get("mesh") is not None and model.domain.labels["specimen.kind"] == "mesh" and not is_named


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
    if not _takes_mesh(model, config):
        is_mesh = case.specimen.kind == "mesh"
        reason = "the specimen names its own" if is_mesh else "the model's design is not on a user's mesh"
        warn_of_unused(config, {"mesh": reason})
    try:
        model.numbers(case.config())
    except InputError as error:
        if _is_whole(config, "material") and _has_another_material(model, case):
            raise InputError(f"{error}; leave out material=… to take the model's own") from None
        raise
    return case


def _has_another_material(model: Surrogate, case: Case) -> bool:
    """Whether the model would take the case with the material of its design."""
    if (own := _base_of(model, {}).get("material")) is None:
        return False
    try:
        model.numbers(case.replace(material=Material.parse(own)).config())
    except InputError:
        return False
    return True
