"""Text and numbers as people and their programs really save them."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from ase.io.formats import open_with_compression

from .._units import Array

MOST_BYTES = 2**31  # a checkpoint file also holds the orbitals
_MARKS = [
    ("utf-32", (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)),
    ("utf-16", (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)),
]


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Whatever goes wrong inside, the error names the file. Libraries fail on a damaged one in many ways."""
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        if type(error) is ValueError:
            raise ValueError(f"Cannot read {name}: {error}") from None
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"Cannot read {name}: it is cut short or damaged ({cause:.100}).") from error


def decode(data: bytes) -> str:
    """Bytes of an unknown code page become U+FFFD, which is harmless in a comment."""
    encoding = next((name for name, marks in _MARKS if data.startswith(marks)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:  # UTF-16 without its mark
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    return data.decode(encoding, "replace")


def read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"it is beyond the limit of {MOST_BYTES // 2**30} GiB.")
    with open_with_compression(str(path), "rb") as stream:
        data: bytes = stream.read()
    if not data.strip():
        raise ValueError("it is empty.")
    return data


def plain_text(data: bytes) -> str:
    """With plain line ends, spaces and minus signs, and nothing invisible."""
    text = re.sub(r"\r+\n|\r", "\n", decode(data))
    for odd, plain in {"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " ", "−": "-"}.items():
        text = text.replace(odd, plain)
    return text


def numbers(text: str, count: int, name: str) -> Array:
    """Exactly so many numbers, as Fortran prints them."""
    words = text.replace("D", "E").split()
    if len(words) != count:
        cause = "It may be cut short" if len(words) < count else "It may be damaged"
        raise ValueError(f"{name} has {len(words):,} numbers in place of {count:,}. {cause}.")
    *usual, last = [len(word.partition(".")[2]) for word in words[-3:]] or [0]
    if text[-1:].strip() and len(set(usual)) == 1 and last < usual[0]:  # fewer decimals, and then no line end
        raise ValueError(f"{name} is cut short in its last number.")
    try:
        values = np.array(words, float)
    except ValueError:  # an exponent of three digits loses its E
        values = np.array([_number(re.sub(r"(?<=\d)([+-]\d{3})$", r"E\1", word)) for word in words])
    if not (finite := np.isfinite(values)).all():
        raise ValueError(f"{name} holds {words[int(finite.argmin())][:20]}, which is not a number.")
    return values


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan
