"""Reading and writing YAML 1.2."""

import io
import re
import sys
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import BaseConstructor, SafeConstructor
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.nodes import MappingNode
from ruamel.yaml.reader import ReaderError

from dielast.simulate.errors import InputError
from dielast.simulate.readers.text_file import decode, read_bytes

MAX_MEGABYTES = 1


class _Constructor(SafeConstructor):
    def flatten_mapping(self, node: Any) -> None:
        """Refuse a key that is given twice beside `<<`, where the library does not look for one."""
        own = [(key, value) for key, value in node.value if key.value != "<<"]
        if len(own) < len(node.value):
            BaseConstructor.construct_mapping(self, MappingNode(node.tag, own, node.start_mark))
        super().flatten_mapping(node)


# A date is the name of a test or a folder.
_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


def read_yaml(path: Path) -> dict[str, Any]:
    """The keys and values in `path`. Any fault is an `InputError` that names the file and line."""
    text = decode(read_bytes(path, MAX_MEGABYTES), path).replace("\xa0", " ")
    # The library also refuses the tabs that YAML allows, before a comment or a value and at a line's end.
    text = re.sub(r"(?m)(?<=:)[ \t]+|[ \t]+(?=#|$)", lambda blank: blank[0].replace("\t", " "), text)
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    try:
        values = yaml.load(text)
    except MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {_explain(error)}") from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: {error.reason}") from None
    except (AssertionError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid YAML ({error})") from None
    if not isinstance(values, dict):
        raise InputError(f"{path}: expected lines of the form `key: value`")
    return {str(key): value for key, value in values.items()}


def yaml_text(values: Any, *, is_compact: bool = False) -> str:
    """Plain values as YAML, in their order. If it `is_compact`, each innermost list or mapping has one line."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style = None if is_compact else False
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.width = 110 if is_compact else sys.maxsize
    yaml.dump(values, text)
    return text.getvalue()


def _explain(error: MarkedYAMLError) -> str:
    problem = " ".join(str(error.problem).split())
    if "'\\t'" in problem:
        return "YAML is indented with spaces, not tabs"
    if "double-quoted" in str(error.context) and "escape" in problem:
        return "a backslash in double quotes starts an escape: use single quotes, or / in paths"
    if error.context and error.context_mark:
        return f"{problem} ({error.context} from line {error.context_mark.line + 1})"
    return problem
