"""From the bytes of a user's file to text, for data files and experiment files alike."""

import json

import chardetng_py
import webencodings

from bagsim.errors import InputError
from bagsim.options import spelled


def decode(raw: bytes, source: str, encoding: str | None = None) -> tuple[str, str | None]:
    """Return the text, and the name of its encoding if that had to be guessed.

    Unless `encoding` is given, text is Unicode if it can be. Otherwise Firefox's detector picks a
    code page. It is told that the file is British, so that lone accents are read as Western.
    """
    known = encoding or _unicode_form(raw)
    try:
        return raw.decode(known or "utf-8").removeprefix("\ufeff"), None
    except UnicodeDecodeError as error:
        if known:
            line = raw.count(b"\n", 0, error.start) + 1
            remedy = f"Name its encoding with {spelled('encoding')}" if encoding else "Save it anew"
            raise InputError(f"Line {line} of {source} is not {known} text. {remedy}.") from None
    lines = [line for line in raw[:100_000].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:50])
    guess = _detect(sample, b"uk")
    if guess == "iso8859-5":  # hardly any program writes it, but a few Korean names look like it
        guess = _detect(sample, b"kr")
    return raw.decode(guess, errors="replace"), guess


def _detect(sample: bytes, country: bytes) -> str:
    label = chardetng_py.detect(sample, tld=country)
    # The web's names stand for the larger Windows code pages, and Python's do not.
    return web.codec_info.name if (web := webencodings.lookup(label)) else label


def _unicode_form(raw: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zero bytes of UTF-16 without one."""
    if (marked := json.detect_encoding(raw)) in ("utf-32", "utf-16", "utf-8-sig"):
        return marked.removesuffix("-sig")
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):  # binary files have zeros at both
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
