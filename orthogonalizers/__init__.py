"""Tall-and-skinny algebra: sketches, QR factorizations and block orthogonalizers."""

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
