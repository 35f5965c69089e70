"""Text as people save and type it: encodings, spellings and near misses."""

import codecs
import difflib
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from implicitflow.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DASHES = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-")
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), " ")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff"), "")


def decode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or else Windows-1252, and unify the line ends."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and raw.count(0) > len(raw) // 4:
        marked = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    for encoding in [marked] if marked else ["utf-8-sig", "cp1252"]:
        try:
            return re.sub(r"\r\n?", "\n", raw.decode(encoding)).rstrip("\x1a")
        except UnicodeDecodeError:
            continue
    raise InputError("this is not a text file in UTF-8, UTF-16 or Windows-1252")


def read_text(path: Path, *, limit: int) -> str:
    """Read a user's text file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
        if len(raw) > limit:
            raise InputError(f"the file is larger than the limit of {limit // 1024} KiB")
        return decode(raw)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", place=str(path)) from None
    except InputError as error:
        raise InputError(error.message, place=str(path)) from None


def named_path(folder: Path, name: str) -> Path:
    """A file that a case names, relative to its folder or to `~`, and perhaps with the backslashes of Windows."""
    path = folder / Path(name).expanduser()
    return path if path.exists() else folder / Path(name.replace("\\", "/")).expanduser()


def plain(text: str) -> str:
    """Replace a word processor's minus signs and spaces by the ASCII ones."""
    return text.translate(_DASHES | _SPACES | _INVISIBLE)


def fold(word: object) -> str:
    """The spelling under which keys and keywords are compared."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", plain(str(word))).strip().lower()).replace(
        "isation", "ization"
    )


def match(word: object, choices: Iterable[str]) -> str | None:
    """The choice that `word` spells: an exact match, else the only one that folds alike."""
    alike = [choice for choice in choices if fold(choice) == fold(word)]
    if word in alike:
        return str(word)
    return alike[0] if len(alike) == 1 else None


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, and all of them."""
    choices = list(dict.fromkeys(choices))
    folded = {fold(choice): choice for choice in reversed(choices)}
    near = difflib.get_close_matches(fold(word)[:80], folded, n=1)
    listing = f"Choose from: {', '.join(choices) or '(none)'}"
    return f"Did you mean '{folded[near[0]]}'? {listing}" if near else listing


def with_error(value: float, error: float | None) -> str:
    """As in 5.5793 ± 0.0004. The error is rounded up to one digit, or to two if it starts with 1 or 2."""
    if not error:
        return f"{value:.8g} ± {'?' if error is None else 0}"
    place = math.floor(math.log10(error / 2.9))
    error = math.ceil(error / 10.0**place - 1e-9) * 10.0**place
    exponent = math.floor(math.log10(max(abs(value), error)))
    if -5 < exponent < 6:
        return f"{round(value, -place) + 0.0:.{max(-place, 0)}f} ± {error:.{max(-place, 0)}f}"
    digits = max(exponent - place, 0)
    value, error = (round(number / 10.0**exponent, digits) + 0.0 for number in (value, error))
    return f"({value:.{digits}f} ± {error:.{digits}f})e{exponent}"
