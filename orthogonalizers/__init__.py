"""Tall-and-skinny algebra: sketches, QR factorizations and block orthogonalizers.

The factorizations are imported when they are first used, since a linear solve needs none of them.
"""

import importlib
from typing import TYPE_CHECKING, Any

from orthogonalizers import sketches
from orthogonalizers.basis import Basis
from orthogonalizers.block import (
    BCGS2,
    BMGS,
    RGS,
    Orthogonalizer,
    RandomizedHouseholder,
    RCholeskyQR,
    Selective,
    Truncated,
)

if TYPE_CHECKING:
    from orthogonalizers.factorizations.column import ColumnQR
    from orthogonalizers.factorizations.front import qr
    from orthogonalizers.factorizations.reduced import reduced_qr
    from orthogonalizers.factorizations.result import QRResult

__all__ = [
    "BCGS2",
    "BMGS",
    "RGS",
    "Basis",
    "ColumnQR",
    "Orthogonalizer",
    "QRResult",
    "RCholeskyQR",
    "RandomizedHouseholder",
    "Selective",
    "Truncated",
    "qr",
    "reduced_qr",
    "sketches",
]

_FACTORIZATIONS = {"ColumnQR": "column", "qr": "front", "reduced_qr": "reduced", "QRResult": "result"}


def __getattr__(name: str) -> Any:
    if name not in _FACTORIZATIONS:
        raise AttributeError(f"module 'orthogonalizers' has no attribute {name!r}")
    module = importlib.import_module(f"orthogonalizers.factorizations.{_FACTORIZATIONS[name]}")
    return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
