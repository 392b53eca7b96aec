"""One call of `qr`, as the methods see it."""

from dataclasses import dataclass

from orthogonalizers.factorizations.tall import Tall
from orthogonalizers.sketches.source import SketchSource


@dataclass
class QRRequest:
    tall: Tall
    sketches: SketchSource
    tol: float | None = None
    rank: int | None = None
    implicit: bool = False
    check: bool = True
    redraws: int = 0  # sketches that have failed so far
    maybe_unlucky: bool = False  # whether another draw could succeed where the latest sketch fails
