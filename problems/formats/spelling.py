"""Numbers, and the names beside them, as programs and spreadsheets spell them."""

import re
from contextlib import suppress

from problems.text import quoted

STARTS_AS_NUMBER = re.compile(r"\(?[+-]?(?:[.,]?\d|(?:nan|inf|infinity)\b)", re.IGNORECASE)
# A missing value, a failed formula, or a number too wide for Excel's column or Fortran's field.
NO_VALUE = re.compile(
    r"(?:#[^\sa-z,;#]{3,}[!?]|#N/[A-Z]|#NV|#{2,}|\*{2,}|Err:\d+|<?NA>?|NaT|TRUE|FALSE|True|False"
    r"|(?i:n/a|null|none|missing|nothing))(?=$|[\t,;|\"]| +[-+.\d#*])"
)
# Of those, what no title or name would be.
_SURELY_NO_VALUE = re.compile(r"#[^\sa-z#]+|Err:\d+|<?NA>?|NaT|N/A|n/a|NULL|None|[^\w\s]\d*[.,]\d+")
WHOLE = re.compile(r"-?[0-9]{1,18}")
_DATE = re.compile(r"\d{4}-\d\d(?:-\d\d.*)?|\d\d?[./]\d\d?[./]\d{2,4}")
# 50Hz and 3-element are names, but 1O and 2e are mistyped numbers.
_WITH_UNIT = re.compile(r"\d+(?:[.,]\d+)?[ _-]?(?![OolIeEdD][-+\d]*$)(?:[^\W\d]|[%°\N{MULTIPLICATION SIGN}]).*")
_R_NAME = re.compile(r"\[(?:\d+,|,\d+)\]|\.\.\.\d+")  # [1,], [,1] and ...1
_DASH = re.compile(r"[-\N{EN DASH}\N{EM DASH}?./*]+")  # a missing value, or the unit of a pure number
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+|[+-]\d{3})?|(?i:nan|infinity|inf))"
_PAIR = re.compile(rf"\( *([+-]?{_REAL}) *, *([+-]?)({_REAL}) *\)")
_SPACED = re.compile(rf"(?<=[\d.fN]) +([+-]) +({_REAL}) ?\*?(?:im|[ij])\b")
_EXPONENT = re.compile(r"(?<=[0-9.])[dD](?=[+-]?[0-9])")
_BARE_EXPONENT = re.compile(r"(\.\d*)([+-]\d{3})(?=$|[+-]|[ij]\))")  # Fortran writes 1.0E-100 as 1.0-100


def join_complex(text: str) -> str:
    """Make one word of Fortran's and Octave's ``(1.5, 3)``, and of Julia's, MATLAB's and PETSc's ``1.5 + 3i``."""
    if "(" in text:
        text = _PAIR.sub(lambda pair: f" {_exponents(pair[1])}{pair[2] or '+'}{_exponents(pair[3])}j", text)
    return _SPACED.sub(r"\1\2j", text) if " + " in text or " - " in text else text


def _exponents(word: str) -> str:
    return _BARE_EXPONENT.sub(r"\1e\2", _EXPONENT.sub("e", word))


def as_number(cell: str) -> float | complex | None:
    """Return the value of a cell, or None. A comma is taken as the decimal mark."""
    if "_" in cell:
        return None
    plain = cell.replace(",", ".")
    with suppress(ValueError):
        return float(plain)
    with suppress(ValueError):
        if plain.rstrip(")").endswith(("i", "j", "im")):  # (2.5) may be a ledger's -2.5
            plain = re.sub(r" *([+-]) *", r"\1", _EXPONENT.sub("e", plain)).replace("+-", "-")
            return complex(re.sub(r"im?(?=\)?$)", "j", plain)) if re.search(r"(?i)\d|nan|inf", plain) else None
        return float(_exponents(plain))
    return None


def is_text(cell: str) -> bool:
    """Tell a name or a label from a number, and from what may be a number that is missing or mistyped."""
    if not cell or as_number(cell) is not None or NO_VALUE.match(cell):
        return False
    if _WITH_UNIT.fullmatch(cell) or _DATE.fullmatch(cell) or _R_NAME.fullmatch(cell):
        return True
    return not (STARTS_AS_NUMBER.match(re.sub(r"^\W+", "", cell)) or _DASH.fullmatch(cell))


def has_unit(cell: str) -> bool:
    """Tell whether a cell is a number with letters after it, such as 10mA."""
    return _WITH_UNIT.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, or surely stands for one."""
    return not is_text(cell) and bool(STARTS_AS_NUMBER.match(cell) or _SURELY_NO_VALUE.fullmatch(cell))


def counts(cells: list[str], starts: str = "01") -> bool:
    """Tell whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return cells[0] in list(starts) and all(cell == str(k) for k, cell in enumerate(cells, int(cells[0])))


def number(cell: str, line: int, column: int, foreign: str = "_") -> float | complex:
    """Return the value of a cell, or refuse it, as it does one with the `foreign` mark."""
    value = None if foreign in cell else as_number(cell)
    if value is None:
        raise ValueError(
            f"line {line}, column {column}: expected a number, found {quoted(cell) if cell else 'nothing'}"
        )
    return value


def numbers(text: str, line: int) -> list[float | complex]:
    """Return the numbers on a line that a program wrote, with spaces between them and no decimal commas."""
    words = join_complex(text).split()
    if any("," in word for word in words):
        raise ValueError(f"line {line}: expected numbers with decimal points, found {quoted(text)}")
    return [number(word, line, column) for column, word in enumerate(words, 1)]
