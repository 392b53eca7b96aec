"""The preconditioners that can be asked for by name. Every name that a result reports is one of them."""

from rkrylov.preconditioners.damped import DampedAmg
from rkrylov.preconditioners.jacobi import Jacobi
from rkrylov.preconditioners.kind import Kind
from rkrylov.preconditioners.level import LevelIlu
from rkrylov.preconditioners.lu import Lu
from rkrylov.preconditioners.multigrid import Amg
from rkrylov.preconditioners.threshold import ThresholdIlu

KINDS: tuple[type[Kind], ...] = (Jacobi, LevelIlu, Amg, DampedAmg, ThresholdIlu, Lu)
NAMES = ("ilu0", "ilu1", "ilut", "jacobi", "amg", "lu")  # that an error suggests


def kind_named(name: str) -> Kind | None:
    return next(filter(None, (kind.named(name) for kind in KINDS)), None)


def level_of(name: str) -> int | None:
    """The level of fill, if it is the name of a plain ILU(k), with no word on its order or on row matching."""
    kind = LevelIlu.named(name)
    return kind.level if kind is not None and kind == LevelIlu(kind.level) else None
