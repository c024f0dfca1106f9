"""A text file's encoding."""

import codecs
import re
from itertools import islice

from mlapd_gym.errors import InputError
from mlapd_gym.importing.spelling import Spelling

MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1258), 932, 936, 949, 950)]


def encoding_of(name: str, data: bytes, spelling: Spelling) -> str:
    """An encoding in which all of `data` can be read."""
    encoding = next((marked for mark, marked in MARKS.items() if data.startswith(mark)), spelling.encoding)
    if (
        encoding
        and codecs.lookup(encoding).name in ("utf-16", "utf-32")
        and not data.startswith(tuple(MARKS))
    ):
        raise InputError(
            f"{name}: has no byte-order mark, which {encoding} needs; leave --encoding out, or add -le or -be"
        )
    if not encoding and data[:1000].count(0) > len(data[:1000]) / 8:
        encoding = "utf-16-be" if data[:1000:2].count(0) > data[1:1000:2].count(0) else "utf-16-le"
    if not encoding and not _is_mostly_utf8(data):
        encoding = _code_page(data)
        spelling.notes.append(
            f"{name} is not UTF-8 and was read as {encoding}; if names look wrong, pass --encoding"
        )
    encoding = encoding or "utf-8"
    if line := _bad_line(data, encoding):
        raise InputError(
            f"{name}: line {line} is not {encoding} text; save the file as UTF-8, or pass --encoding"
        )
    return encoding


def _is_mostly_utf8(data: bytes) -> bool:
    """A stray byte is damage, not a sign of another encoding."""
    if not _bad_line(data, "utf-8"):
        return True
    text = data.decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count("\ufffd")


def _bad_line(data: bytes, encoding: str) -> int | None:
    try:
        data.decode(encoding)
    except UnicodeError as error:
        return data[: getattr(error, "start", 0)].count(b"\n") + 1
    return None


def _code_page(data: bytes) -> str:
    """The likeliest Windows code page. A few accents cannot tell Latin ones apart, so cp1252 wins ties."""
    from charset_normalizer import from_bytes

    cells = (match[0] for match in re.finditer(rb"[^\r\n,;\t]+", data[:10_000_000]) if not match[0].isascii())
    sample = b" ".join(dict.fromkeys(islice(cells, 5000)))
    is_latin = sum(byte > 127 for byte in sample) < sum(chr(byte).isalpha() for byte in sample if byte < 128)
    matches = from_bytes(sample, cp_isolation=CODE_PAGES)
    best = matches.best()
    if best is None or (
        is_latin and not re.search(rb"[\x81\x8d\x8f\x90\x9d]|\w[\xa3\xa5\xb3\xb9\xbf]\w", sample)
    ):
        return "cp1252"
    return best.encoding
