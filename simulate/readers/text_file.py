"""Reading a user's file, whatever system saved it."""

import math
import re
from pathlib import Path

from dielast.simulate.errors import InputError

# Only encodings that cannot take the µ or ² of a Western file for something else, as GBK and cp1250 would.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1", "gb2312"]
_RANKS = {"utf_8": 0, "gb2312": 1}


def read_bytes(path: Path, megabytes: int) -> bytes:
    """The content of `path`, which is refused unread if it is larger than `megabytes`."""
    limit = megabytes * 10**6
    try:
        with path.open("rb") as file:
            # A pipe has no size to ask for.
            if path.stat().st_size <= limit and len(content := file.read(limit + 1)) <= limit:
                return content
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    raise InputError(f"{path}: the file is larger than the limit of {megabytes} MB")


def decode(content: bytes, path: Path) -> str:
    """Text with `\\n` line ends, from Unicode, the Western code page of Windows, or GB 2312."""
    from charset_normalizer import from_bytes

    # The library rates a reading by its likeness to prose, which a table does not have. So none is too poor,
    # and the two encodings that are hardly ever valid by accident go first.
    readings = from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    text = str(min(readings, key=lambda each: ("\0" in str(each), _RANKS.get(each.encoding, len(_RANKS)))))
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
