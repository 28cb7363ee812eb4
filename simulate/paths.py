"""Paths as users give them, some of which are not on this machine at all."""

import os
import re
from pathlib import Path

from dielast.simulate.errors import InputError

_ELSEWHERE = {
    r"[A-Za-z]:\\": "a Windows path",
    r"[A-Za-z][\w+.-]+://": "a URL",
    r"([\w.-]+@[\w.-]+:|[\w+.-]+:[/~])": "a URL, or a path on another machine",  # `Path` drops a slash of `://`
}
_VARIABLE = re.compile(r"\$([A-Z_][A-Z0-9_]*)/")


def local_path(value: str | Path, key: str) -> Path:
    """The path that `value` names, with `~` expanded. What would only become an oddly named folder is refused."""
    text = os.path.expanduser(value)
    first = text.partition("/")[0]
    if "://" not in text and os.path.lexists(first):
        return Path(text)
    for pattern, what in _ELSEWHERE.items():
        if re.match(pattern, text):
            raise InputError(
                f"{key}={value} is {what}, and dielast reads and writes only this machine's files: "
                "give a local path, and download first, or export and then upload"
            )
    if re.fullmatch(r"~[\w.-]+", first) and "/" in text:
        raise InputError(f"{key}={value}: there is no user {first[1:]}; your own home is ~/")
    if variable := _VARIABLE.match(text):
        raise InputError(
            f"{key}={value}: no shell has replaced ${variable[1]}; in a file or in single quotes, "
            f"write ${{oc.env:{variable[1]}}}"
        )
    return Path(text)


def path_beside(folder: Path, value: str, key: str) -> Path:
    """The path that a file in `folder` gives under `key`, perhaps with backslashes as on Windows."""
    path = folder / local_path(value, key)
    return path if os.path.exists(path) else folder / local_path(value.replace("\\", "/"), key)
