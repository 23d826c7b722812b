"""Tables as people, spreadsheets and archives write them in text."""

from __future__ import annotations

__all__ = ["read_numbers", "read_text_table"]

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
from astropy.table import Table

from .missing import MISSING_WORDS

_SEPARATORS = (",", ";", "\t", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf")
_RULE = re.compile(r"[-=+:|;,\s]*[-=]{3}[-=+:|;,\s]*")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


def _decode(data: bytes) -> str:
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF16_LE: "utf-16",
        codecs.BOM_UTF16_BE: "utf-16",
    }
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:4]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # Only ASCII names and numbers are used, so the code page of any other text does not matter.
    text = data.decode(encoding or "utf-8", errors="replace").replace("\ufeff", "").replace("\u2212", "-")
    return unicodedata.normalize("NFKC", text).replace("\u200b", "")


def read_text_table(data: bytes, is_header: Callable[[Sequence[str]], bool]) -> Table | None:
    """Read ECSV, the formats of CDS and IPAC, or fields with any usual separator, such as VizieR's.

    Parameters
    ----------
    data : `bytes`
        The file, in any usual encoding.
    is_header : callable
        Whether a line's fields are the columns' names. Lines above the first such are a title.

    Returns
    -------
    table : `astropy.table.Table` or `None`
        `None` if no line is a header. Separated fields are left as text; ``meta`` then has the ``headers``
        as they were written, the ``lines`` that the records are on, and the ``separator``.
    """
    lines = re.split(r"\r\r\n|\r\n|\r|\n", _decode(data).rstrip("\x1a\0"))
    filled = [line for line in lines if line.strip()]
    if filled and filled[0].lstrip().startswith("# %ECSV"):
        return Table.read(filled, format="ascii.ecsv")
    if any(line.startswith("Byte-by-byte Description") for line in filled):
        return Table.read(filled, format="ascii.cds")
    if (
        len(bars := [line for line in filled if line.startswith("|")]) < len(filled)
        and filled[-1][0] == " "
        and bars
    ):
        return Table.read(filled, format="ascii.ipac")
    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            headers = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
            headers = headers[1:] if separator == " " and headers[:1] == ["#"] else headers
            if len(headers) > 1 and is_header(headers):
                return _read_records(lines, number + 1, separator, headers)
    return None


def _read_records(lines: list[str], start: int, separator: str, headers: list[str]) -> Table:
    body = ("" if line.lstrip().startswith("#") else line.strip(" ") for line in lines[start:])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=False)
    records: dict[int, list[str]] = {}
    units: list[str] = []
    for fields in reader:
        line, text = start + reader.line_num, "".join(fields).strip()
        if not text or fields == headers or _RULE.fullmatch(text) or (units and fields == units):
            continue
        if "".join(fields[len(headers) :]).strip():
            raise ValueError(f"line {line} has {len(fields)} fields, but the header has {len(headers)}.")
        if not records and not units and re.search(r"\bdeg|\brad|h:m:s|h m s", " ".join(fields).lower()):
            units = fields if not any(_NUMBER.fullmatch(field.strip()) for field in fields) else []
            if units:
                continue
        records[line] = fields
    columns = [
        np.array([fields[n] if n < len(fields) else None for fields in records.values()], dtype=object)
        for n in range(len(headers))
    ]
    meta = {"headers": headers, "units": units, "lines": list(records), "separator": separator}
    return Table(columns, meta=meta)


def read_numbers(texts: Sequence[str], where: Callable[[int], str], decimal_mark: str | None) -> np.ndarray:
    """Read a column of numbers that are written as text.

    Parameters
    ----------
    texts : sequence of `str`
        The values.
    where : callable
        Names the place of a value, given its index, for a message.
    decimal_mark : `str` or `None`
        How to read "575,440" and "575.440" if the column's other values do not say: with the decimal mark
        ``"."`` or ``","``, or with ``"any"`` if no value reaches a thousand. If `None`, the first is refused.

    Returns
    -------
    values : `numpy.ndarray`
        Of shape (n,), with NaN for no value.
    """
    cleaned = [re.sub(r"(?<=\d)[ '’_](?=\d{3}(?!\d))", "", text.strip().lower()) for text in texts]
    if decimal_mark != "any":
        shown = {
            marks[-1]
            for text in cleaned
            if (marks := re.findall("[.,]", text)) and not _GROUPED[marks[-1]].fullmatch(text)
        }
        decimal_mark = shown.pop() if len(shown) == 1 else decimal_mark
    values = np.full(len(texts), np.nan)
    for index, text in enumerate(cleaned):
        if text in MISSING_WORDS:
            continue
        if decimal_mark != "any":
            if decimal_mark is None and text.count(",") == 1 and _GROUPED[","].fullmatch(text):
                raise ValueError(
                    f"{where(index)} has {texts[index]!r}, whose comma may mark thousands or decimals; "
                    "write it without."
                )
            for mark, other in (",.", ".,"):
                whole = text.partition(other)[0]
                is_lone = whole == text and text.count(mark) == 1
                if _GROUPED[mark].fullmatch(whole) and (decimal_mark == other or not is_lone):
                    text = text.replace(mark, "")
                    break
        text = re.sub(r"(?<=[\d.])d(?=[+-]\d+$)", "e", text.replace(",", "."))
        if not _NUMBER.fullmatch(text):
            raise ValueError(f"{where(index)} has {texts[index]!r}, which is not a plain number.")
        values[index] = float(text)
    return values
