"""Scoring surrogates against finite elements, on cases that they have never seen."""

import json
import sys
from collections.abc import Iterable, Sequence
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
from dielast.simulate.cases.history import History
from dielast.simulate.cases.specimens import Mesh
from dielast.simulate.errors import InputError
from dielast.simulate.paths import local_path
from dielast.simulate.result import Fields
from dielast.surrogates.data.examples import EFFECT, Example, is_learnable, output_names
from dielast.surrogates.data.twins import twins_among
from dielast.surrogates.evaluation import scoring
from dielast.surrogates.evaluation.baselines import Answer, Classical, homogeneous_answer
from dielast.surrogates.evaluation.metrics import metrics_of
from dielast.surrogates.evaluation.page import write_page
from dielast.surrogates.evaluation.scoring import ScoredCase
from dielast.surrogates.evaluation.stability import calls_of, stability_metrics
from dielast.surrogates.evaluation.state_space import StateSpace, is_dynamic
from dielast.surrogates.model import Surrogate, load_model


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
    seen = {id for model in surrogates.values() for id in model._description.data.seen}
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
            model._numbers_of_kind(example.record.config)  # refuses another kind of case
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
    parameters = [example.parameters for example in examples]
    histories, times = (
        [example.history for example in examples],
        [example.result.time for example in examples],
    )
    predictions = {name: model._predict(histories, parameters, times) for name, model in surrogates.items()}
    idle = [History.of(history.time, history.stretch) for history in histories]
    unpowered = {
        name: model._predict(idle, parameters, times)
        for name, model in surrogates.items()
        if any(example.effects for example in examples)
    }
    judged = [record for record in unseen if record.status != "failed" and record.id not in twins]
    calls = {
        name: calls_of(model, source, judged) for name, model in surrogates.items() if model.knows_stability
    }
    with_fields = any(model._description.has_fields for model in surrogates.values())
    first = next(iter(surrogates.values()))
    baselines = _fitted_baselines(first, origin, with_fields)

    cases = []
    with Progress("Scoring", len(examples)) as progress:
        for index, example in enumerate(examples):
            fields = source.load(example.record.id).fields if with_fields else None
            predicted = {name: each[index] for name, each in predictions.items()}
            answers: dict[str, Answer] = {
                name: {curve: predicted[name].curves[curve] for curve in predicted[name].lower}
                | field_answer(model, example, fields)
                for name, model in surrogates.items()
            }
            for name, each in unpowered.items():
                answers[name] |= {
                    EFFECT + c: answers[name][c] - each[index].curves[c] for c in example.effects
                }
            for baseline in baselines:
                answers |= baseline.answers(example, fields)
            homogeneous = homogeneous_answer(example, fields)
            answers |= {"homogeneous model": homogeneous} if homogeneous else {}
            errors = {
                name: scoring.errors_of(answer, example, fields, homogeneous)
                for name, answer in answers.items()
            }
            cases.append(ScoredCase(example, errors, predicted))
            progress.advance()

    metrics = metrics_of(surrogates, cases, candidates, unseen, len(twins))
    metrics["stability"] = {name: stability_metrics(each) for name, each in calls.items()}
    metrics["audit"] = summarise_audits([*source.records, *origin.records])

    def fields_of(name: str, example: Example) -> tuple[Fields | None, Answer]:
        fields = source.load(example.record.id).fields
        return fields, field_answer(surrogates[name], example, fields)

    with replacing_files(folder) as draft:
        (draft / "metrics.json").write_text(json.dumps(metrics, indent=1) + "\n")
        write_page(draft / "report.html", metrics, cases, calls, fields_of)
    return metrics


def fresh_design(models: Sequence[str | Path], cases: int, offset: int, mesh: str | None = None) -> Design:
    """The first model's training design, with `cases` cases and its seed raised by `offset`.

    A design on a user's mesh needs `mesh`, the path of that file, or of a setup, which is then used whole.
    """
    model = next(iter(_load(models).values()))
    settings = model._description.data.design
    if settings is None:
        raise InputError("fresh needs a model that was trained on a design from `dielast generate`")
    design = Design.from_settings(settings, cases=cases, seed=settings["seed"] + offset, mesh=mesh)
    if design.base.specimen.kind == "mesh" and "setup" in (named := named_mesh(mesh)):
        design = design.replace(base=design.base.replace(specimen=Mesh.from_config(named)))
        model._numbers(next(design.sample()).config())  # refused now, and not after the solving
    knows_effect = any(output.effect for output in model._domain.outputs.values())
    return design.replace(base=design.base.replace(solver=design.base.solver.replace(unpowered=knows_effect)))


def _load(models: Sequence[str | Path]) -> dict[str, Surrogate]:
    """Models by the name of their kind, numbered if several are of one kind."""
    loaded = [load_model(model) for model in ([models] if isinstance(models, str | Path) else models)]
    kinds = [model._description.settings.kind for model in loaded]
    if not loaded:
        raise InputError("model needs at least one path")
    return {
        kind if kinds.count(kind) == 1 else f"{kind} {number}": model
        for number, (kind, model) in enumerate(zip(kinds, loaded, strict=True), 1)
    }


def field_answer(model: Surrogate, example: Example, fields: Fields | None) -> Answer:
    """A DeepONet's fields at the frames and nodes of `fields`; none for another model."""
    if fields is None or not model._description.has_fields:
        return {}
    return model._fields_at(example.history, example.parameters, fields.time, fields.points)


def _seen_examples(datasets: Iterable[Dataset], seen: set[str], like: Example) -> list[Example]:
    """The cases of the physics ids `seen` that have the curves of `like`."""
    return [
        Example.load(dataset, record)
        for dataset in datasets
        for record in dataset.records
        if record.physics_id in seen
        and is_learnable(record)
        and output_names(record) == output_names(like.record)
    ]


def _fitted_baselines(model: Surrogate, dataset: Dataset, with_fields: bool) -> list[Classical | StateSpace]:
    data = model._description.data
    train, tuning = (
        [Example.load(dataset, r) for r in dataset.records if r.physics_id in ids and is_learnable(r)]
        for ids in (set(data.train), set(data.tuning))
    )
    # Fitted on only a part of the network's cases, they would be too easy to beat.
    if len(train) < len(data.train) or not tuning:
        return []
    shapes = {tuple(e.record.arrays.get("potential", {"shape": []})["shape"][1:]) for e in train + tuning}
    domain, has_one_mesh = model._domain, len(shapes) == 1 and shapes != {()}
    classical = Classical(dataset, domain, train, tuning, with_fields and has_one_mesh)
    return [classical, StateSpace(domain, train, tuning)] if is_dynamic(domain) else [classical]
