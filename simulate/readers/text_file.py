"""Reading a user's file, whatever system saved it."""

import codecs
import re
from pathlib import Path

from dielast.simulate.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}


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
    """Text with `\\n` line ends, from UTF-8, UTF-16, UTF-32, GBK or a Windows code page."""
    encoding = _encoding(content)
    if b"\0" in content and not encoding.startswith(("utf-16", "utf-32")):
        raise InputError(f"{path}: this is not a text file")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path}, line {line}: this is not {encoding} text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def _encoding(content: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if content.startswith(marks):
            return encoding
    head = content[:4096]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    if _decodes(content, "utf-8"):
        return "utf-8"
    # Chinese comes in pairs of high bytes, and accents stand among ASCII letters. Digits and separators
    # are the same in both, so a wrong choice can leave a name or unit unknown, but cannot change a number.
    pair = rb"[\x81-\xfe][\x80-\xfe]"  # one such pair can also begin a Czech word
    runs = re.findall(
        rb"(?<![A-Za-z\x80-\xff])" + pair + rb"(?:" + pair + rb"|(?![a-z]))", content[:1_000_000]
    )
    if runs and _decodes(content, "gbk"):
        return "gbk"
    return "cp1252" if _decodes(content, "cp1252") else "cp1250"


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
