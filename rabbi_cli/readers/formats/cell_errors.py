"""The cells of an .xlsx sheet that hold an error, or a formula that was never calculated.

calamine returns both as empty cells, so they are looked up in the sheet's XML.
"""

import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

_WORKBOOK, _RELATIONS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[\s/>]""")


def cell_errors(content: bytes, sheet: str) -> dict[tuple[int, int], str]:
    """Return what is wrong with each such cell, by its row (from 1) and column (from 0)."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(content))
    if (part := _part_of(archive, sheet)) is None:
        return {}
    if not _ERROR_OR_FORMULA.search(xml := archive.read(part)):
        return {}
    errors, line = {}, 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        line, column = int(row.get("r", line + 1)), -1
        for cell in row:
            column = _column_of(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            if cause := _error_in(cell):
                errors[line, column] = cause
        row.clear()
    return errors


def _error_in(cell: ElementTree.Element) -> str | None:
    parts = {child.tag.rpartition("}")[2]: child.text for child in cell}
    if cell.get("t") == "e":
        return f"the cell holds the error {parts.get('v') or '#N/A'}"
    # A formula whose result is empty text has the type `str`.
    if "f" in parts and not parts.get("v") and cell.get("t") not in ("str", "inlineStr"):
        return "the formula has no stored value; open the file in a spreadsheet and save it"
    return None


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """Return the archive member that holds a sheet, or None if the workbook isn't .xlsx."""
    parts = {name.lower(): name for name in archive.namelist()}
    if _WORKBOOK not in parts or _RELATIONS not in parts:
        return None
    workbook = ElementTree.fromstring(archive.read(parts[_WORKBOOK]))
    entries = (entry for entry in workbook.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    ids = [value for entry in entries for key, value in entry.items() if key.endswith("}id")]
    for relation in ElementTree.fromstring(archive.read(parts[_RELATIONS])):
        if relation.get("Id") in ids:
            path = posixpath.normpath(posixpath.join("/xl", relation.attrib["Target"]))
            return parts.get(path.lstrip("/").lower())
    return None


def _column_of(reference: str) -> int:
    """Return the column index of a cell reference: 0 for A7, and 26 for AA7."""
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
