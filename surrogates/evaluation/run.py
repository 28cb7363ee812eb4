"""Scoring surrogates against finite elements, on cases that they have never seen."""

import json
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import batched
from pathlib import Path
from typing import Any

from dielast.datasets.progress import Progress
from dielast.datasets.reading.dataset import Dataset, open_dataset
from dielast.datasets.reading.union import Paths
from dielast.datasets.staging import replacing_files
from dielast.datasets.storage.audits import summarise_audits
from dielast.datasets.storage.record import is_outdated
from dielast.datasets.storage.tally import describe_outdated
from dielast.datasets.sweeps.design import Design
from dielast.simulate.cases.files import named_mesh
from dielast.simulate.cases.specimens import Mesh
from dielast.simulate.errors import InputError
from dielast.simulate.paths import local_path
from dielast.simulate.result import Fields
from dielast.surrogates.data import refusals
from dielast.surrogates.data.examples import Example, is_learnable, loads_of
from dielast.surrogates.data.inputs import split_config
from dielast.surrogates.data.twins import twins_among
from dielast.surrogates.evaluation import scoring
from dielast.surrogates.evaluation.baselines import Homogeneous, KernelRidge, NearestNeighbour, SampledCases
from dielast.surrogates.evaluation.metrics import metrics_of
from dielast.surrogates.evaluation.page import write_page
from dielast.surrogates.evaluation.scoring import ScoredCase
from dielast.surrogates.evaluation.stability import calls_of, stability_metrics
from dielast.surrogates.evaluation.state_space import StateSpace, is_dynamic
from dielast.surrogates.model import Surrogate, load_model
from dielast.surrogates.protocol import Arrays, Predictor, Question

_HOMOGENEOUS = "homogeneous model"
_CASES_AT_ONCE, _WITH_FIELDS = 512, 8  # the fields of all predictors are held for these


def evaluate(
    models: Sequence[str | Path],
    dataset: Paths,
    out: str | Path,
    *,
    split: str = "test",
    training_set: Paths | None = None,
) -> dict[str, Any]:
    """Score `models` on the `split` ("test" or "all") of `dataset`; write `metrics.json` and `report.html`.

    A case on which any model was trained, tuned or calibrated is never scored, nor is a twin of one
    in `dataset` or `training_set`. The baselines are fitted on the first model's training cases in
    `training_set`, by default `dataset`. Returns the metrics.
    """
    if split not in ("test", "all"):
        raise InputError(f"split={split!r}: choose from test, all")
    folder, surrogates, source = local_path(out, "out"), _load(models), open_dataset(dataset)
    seen = {id for model in surrogates.values() for id in model.description.data.seen}
    candidates = [record for record in source.records if split in ("all", record.split)]
    unseen = [record for record in candidates if record.physics_id not in seen]
    # A model that has not learned from unstable cases is asked to follow them only if there are no others.
    all_know = all(model.knows_stability for model in surrogates.values())
    finished = [record for record in unseen if record.status == "ok"]
    scored = finished if finished and not all_know else filter(is_learnable, unseen)
    examples = [Example.load(source, record) for record in scored]
    if examples and not finished:
        print(f"Every unseen case in split={split} is unstable, and is scored up to there", file=sys.stderr)
    if not examples:
        hint = (
            "; solve more cases, or score its other splits with `dielast evaluate split=all`"
            if split == "test"
            else ""
        )
        raise InputError(f"{source} has no finished case in split={split} that the model has not seen{hint}")
    for model in surrogates.values():
        for example in examples:
            refusals.check_kind(model.domain, *split_config(example.record.config))
    origin = source if training_set is None else open_dataset(training_set)
    twins = twins_among(examples, _seen_examples({source, origin}, seen, examples[0]))
    examples = [example for example in examples if example.record.id not in twins]
    if not examples:
        raise InputError(
            f"every unseen case of {source} in split={split} repeats one that the model has seen, or its "
            "beginning: sweep a key that changes the result"
        )
    if outdated := sum(is_outdated(example.record) for example in examples):
        print(f"Scoring against {describe_outdated(outdated)}", file=sys.stderr)
    judged = [record for record in unseen if record.status != "failed" and record.id not in twins]
    calls = {
        name: calls_of(model, source, judged) for name, model in surrogates.items() if model.knows_stability
    }
    with_fields = any(model.description.has_fields for model in surrogates.values())
    baselines = _fitted_baselines(next(iter(surrogates.values())), origin, with_fields)
    predictors, cases = {**surrogates, **baselines, _HOMOGENEOUS: Homogeneous()}, list[ScoredCase]()
    with Progress("Scoring", len(examples)) as progress:
        for part in batched(examples, _WITH_FIELDS if with_fields else _CASES_AT_ONCE):
            questions = [
                question_of(e, source.load(e.record.id).fields if with_fields else None) for e in part
            ]
            cases += _scored(part, questions, predictors, surrogates)
            progress.update(len(cases))

    metrics = metrics_of(surrogates, cases, candidates, unseen, len(twins))
    metrics["stability"] = {name: stability_metrics(each) for name, each in calls.items()}
    metrics["audit"] = summarise_audits([*source.records, *origin.records])

    def fields_of(name: str, example: Example) -> tuple[Fields | None, Arrays]:
        fields = source.load(example.record.id).fields
        return fields, surrogates[name].answer([question_of(example, fields)])[0].nodal

    with replacing_files(folder) as draft:
        (draft / "metrics.json").write_text(json.dumps(metrics, indent=1) + "\n")
        write_page(draft / "report.html", metrics, cases, calls, fields_of)
    return metrics


def fresh_design(models: Sequence[str | Path], cases: int, offset: int, mesh: str | None = None) -> Design:
    """The first model's training design, with `cases` cases and its seed raised by `offset`.

    A design on a user's mesh needs `mesh`, the path of that file, or of a setup, which is then used whole.
    """
    model = next(iter(_load(models).values()))
    settings = model.description.data.design
    if settings is None:
        raise InputError("fresh needs a model that was trained on a design from `dielast generate`")
    design = Design.from_settings(settings, cases=cases, seed=settings["seed"] + offset, mesh=mesh)
    if design.base.specimen.kind == "mesh" and "setup" in (named := named_mesh(mesh)):
        design = design.replace(base=design.base.replace(specimen=Mesh.from_config(named)))
        model.numbers(next(design.sample()).config())  # refused now, and not after the solving
    knows_effect = any(output.effect for output in model.domain.outputs.values())
    return design.replace(base=design.base.replace(solver=design.base.solver.replace(unpowered=knows_effect)))


def _load(models: Sequence[str | Path]) -> dict[str, Surrogate]:
    """Models by the name of their kind, numbered if several are of one kind."""
    loaded = [load_model(model) for model in ([models] if isinstance(models, str | Path) else models)]
    kinds = [model.description.settings.kind for model in loaded]
    if not loaded:
        raise InputError("model needs at least one path")
    return {
        kind if kinds.count(kind) == 1 else f"{kind} {number}": model
        for number, (kind, model) in enumerate(zip(kinds, loaded, strict=True), 1)
    }


def question_of(example: Example, fields: Fields | None = None) -> Question:
    """For all that is known of `example`, and for these of its `fields`."""
    odd = (each for each in loads_of(example.record) if each.is_odd)
    unpowered = example.history.scaled(odd, 0.0) if example.effects else None
    return Question(example.record.config, example.history, example.result.time, unpowered, fields)


def _scored(
    examples: Sequence[Example],
    questions: Sequence[Question],
    predictors: Mapping[str, Predictor],
    models: Collection[str],
) -> Iterator[ScoredCase]:
    answers = [predictor.answer(questions) for predictor in predictors.values()]
    for example, question, *answered in zip(examples, questions, *answers, strict=True):
        found = dict(zip(predictors, answered, strict=True))
        errors = {
            name: scoring.errors_of(each, example, question.like, found[_HOMOGENEOUS].nodal)
            for name, each in found.items()
            if each.curves
        }
        yield ScoredCase(example, errors, {name: replace(found[name], nodal={}) for name in models})


def _seen_examples(datasets: Iterable[Dataset], seen: set[str], like: Example) -> list[Example]:
    """The cases of the physics ids `seen` that have the channels of `like`."""
    return [
        Example.load(dataset, record)
        for dataset in datasets
        for record in dataset.records
        if record.physics_id in seen and is_learnable(record) and record.channels == like.record.channels
    ]


def _fitted_baselines(model: Surrogate, dataset: Dataset, with_fields: bool) -> dict[str, Predictor]:
    data = model.description.data
    train, tuning = (
        [Example.load(dataset, r) for r in dataset.records if r.physics_id in ids and is_learnable(r)]
        for ids in (set(data.train), set(data.tuning))
    )
    # Fitted on only a part of the network's cases, they would be too easy to beat.
    if len(train) < len(data.train) or not tuning:
        return {}
    shapes = {tuple(e.record.arrays.get("potential", {"shape": []})["shape"][1:]) for e in train + tuning}
    domain, has_one_mesh = model.domain, len(shapes) == 1 and shapes != {()}
    samples = SampledCases(dataset, domain, train, tuning, with_fields and has_one_mesh)
    dynamic = {"linear state space": StateSpace(domain, train, tuning)} if is_dynamic(domain) else {}
    return {
        "nearest neighbour": NearestNeighbour(samples),
        "POD and kernel ridge": KernelRidge(samples),
        **dynamic,
    }
