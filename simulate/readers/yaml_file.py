"""Reading a user's YAML file."""

import re
from pathlib import Path
from typing import Any

import yaml

from dielast.simulate.errors import InputError
from dielast.simulate.readers.text_file import decode, read_bytes

MAX_MEGABYTES = 1
_TAG = "tag:yaml.org,2002:"
# PyYAML follows YAML 1.1, in which 1e-3 is text, 010 is eight and 1:30 is ninety.
_NUMBERS = {
    "int": r"[-+]?\d+(_\d+)*$",
    "float": r"[-+]?((\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?|\.(inf|Inf|INF|nan|NaN|NAN))$",
}


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in lines:
                    problem = f"the key {key.value} was already given on line {lines[key.value]}"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                if key.tag == _TAG + "bool":  # `on` and `off` are keys of a loading
                    key.tag = _TAG + "str"
                lines[key.value] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {
    first: [rule for rule in rules if rule[0].removeprefix(_TAG) not in (*_NUMBERS, "timestamp")]
    for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _kind, _pattern in _NUMBERS.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(_pattern), list("-+.0123456789"))
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def read_yaml(path: Path) -> dict[str, Any]:
    """The keys and values in `path`. Any fault is an `InputError` that names the file and line."""
    text = decode(read_bytes(path, MAX_MEGABYTES), path).replace("\xa0", " ")
    # PyYAML also refuses the tabs that YAML allows, before a comment or a value and at a line's end.
    text = re.sub(r"(?m)(?<=:)[ \t]+|[ \t]+(?=#|$)", lambda blank: blank[0].replace("\t", " "), text)
    try:
        values = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {_explain(error)}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: {error.reason}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(values, dict):
        raise InputError(f"{path}: expected lines of the form `key: value`")
    return {str(key): value for key, value in values.items()}


def _explain(error: yaml.MarkedYAMLError) -> str:
    if "'\\t'" in str(error.problem):
        return "YAML is indented with spaces, not tabs"
    if "double-quoted" in str(error.context) and "escape" in str(error.problem):
        return "a backslash in double quotes starts an escape: use single quotes, or / in paths"
    if error.context and error.context_mark:
        return f"{error.problem} ({error.context} from line {error.context_mark.line + 1})"
    return str(error.problem)
