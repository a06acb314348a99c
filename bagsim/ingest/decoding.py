"""From the bytes of a text file to UTF-8."""

import codecs
import re

from bagsim.errors import InputError
from bagsim.ingest.options import Reading
from bagsim.options import spelled

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]


def to_utf8(raw: bytes, encoding: str | None, source: str, reading: Reading) -> bytes:
    """UTF-8 with a line feed in each line end: the very same object, if `raw` is that already."""
    encoding = encoding or _declared(raw)
    if encoding is not None or not raw.isascii():
        recoded = _decode(raw, encoding, source, reading).encode()
        raw = raw if recoded == raw else recoded
    if b"\0" in raw:
        raise InputError(
            f"{source} holds zero bytes, so it is damaged or is not text. Other formats are known "
            f"by their extension: .xlsx, .parquet, .nc, .zarr, .npy, .dta. "
            f"See also {spelled('encoding')}."
        )
    if re.search(rb"\r[^\n]", raw[:100_000]):
        raw = re.sub(rb"\r*\n|\r", b"\n", raw)
    return raw.removesuffix(b"\x1a")


def _declared(raw: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    return None


def _decode(raw: bytes, encoding: str | None, source: str, reading: Reading) -> str:
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"Line {line} of {source} is not {encoding} text. Name the file's encoding with "
                f"{spelled('encoding')}."
            ) from None
    guess = _code_page(raw)
    reading.note(
        f"{source} is not UTF-8 and was read as {guess}. If names look wrong, pass "
        f"{spelled('encoding')}."
    )
    return raw.decode(guess, errors="replace")


def _code_page(raw: bytes) -> str:
    """Western text has lone accents, which are too few to guess from. Other scripts have runs."""
    lines = [line for line in raw[:100_000].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:50])
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
    return "cp1252" if best is None else best.encoding
