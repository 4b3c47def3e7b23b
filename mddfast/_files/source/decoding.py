"""From bytes in any encoding and with any line ends to UTF-8 with plain ones."""

from __future__ import annotations

import codecs
import re

from mddfast._common.notices import option
from mddfast._common.types import Note

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows reads the five bytes that cp1252 leaves out as Latin-1.
_ESCAPED_BYTE_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def to_utf8(data: bytes, encoding: str | None, note: Note) -> bytes:
    encoding = encoding or _wide_encoding(data)
    if encoding:
        data = _recode(data, encoding)
    _refuse_binary(data[:4096])
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n")
    if b"\r" in data:  # old Mac line ends, or the \r\r\n of a Windows line end converted twice
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.isascii():
        return data
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        note(
            f"Line {line} is not UTF-8, so the Windows code page cp1252 is assumed. "
            "If names look wrong, give " + option("encoding=") + "."
        )
        return data.decode(errors="surrogateescape").translate(_ESCAPED_BYTE_AS_CP1252).encode()
    return data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside every digit.
    even, odd = data[0:4096:2], data[1:4096:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) > 10 * low.count(0):
            return encoding
    return None


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise ValueError(
            option("encoding", encoding) + " is unknown. Try utf-8, utf-16, cp1252 or shift_jis."
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ValueError(
            f"Line {line} is not valid {encoding}. Give the file's encoding with "
            + option("encoding=")
            + ", or save it again as UTF-8."
        ) from None


def _refuse_binary(head: bytes) -> None:
    if len(re.findall(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]", head)) > 1 + len(head) // 25:
        raise ValueError(
            "The file holds binary data, not CSV, TSV, Excel, Parquet or Stata. Save it in one "
            "of those forms or, if it is text, give " + option("encoding=") + "."
        )
