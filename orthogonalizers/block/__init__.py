"""Block orthogonalizers: each takes the next block and extends a basis with it."""

import copy
from typing import Any

from orthogonalizers.block.base import Orthogonalizer
from orthogonalizers.block.bcgs import BCGS
from orthogonalizers.block.bcgs2 import BCGS2
from orthogonalizers.block.bcgs2_delayed import BCGS2Delayed
from orthogonalizers.block.bcgs2_pip import BCGS2PIP
from orthogonalizers.block.bcgs_pip import BCGSPIP
from orthogonalizers.block.bmgs import BMGS
from orthogonalizers.block.rcholqr import RCholeskyQR
from orthogonalizers.block.rgs import RGS
from orthogonalizers.block.rhqr import RandomizedHouseholder
from orthogonalizers.block.selective import Selective
from orthogonalizers.block.truncated import Truncated

METHODS: dict[str, type[Orthogonalizer]] = {
    "rgs": RGS,
    "rcholqr": RCholeskyQR,
    "bcgs2": BCGS2,
    "bmgs": BMGS,
    "bcgs": BCGS,
    "bcgs-pip": BCGSPIP,
    "bcgs2-pip": BCGS2PIP,
    "bcgs2-delayed": BCGS2Delayed,
    "selective": Selective,
    "truncated": Truncated,
    "rhqr": RandomizedHouseholder,
}
_NAMES = {method: name for name, method in METHODS.items()}


def as_orthogonalizer(choice: Any) -> Orthogonalizer:
    """An orthogonalizer of one's own to start: a name or a class is instantiated, and an instance is copied."""
    if isinstance(choice, str):
        if choice not in METHODS:
            raise ValueError(f"orthogonalizer must be 'auto' or one of {', '.join(map(repr, METHODS))}, got {choice!r}")
        return METHODS[choice]()
    if isinstance(choice, type) and issubclass(choice, Orthogonalizer):
        return choice()
    if isinstance(choice, Orthogonalizer):
        return copy.copy(choice)
    raise TypeError(f"orthogonalizer must be a name, or a subclass or instance of Orthogonalizer, got {choice!r}")


def is_orthonormal(choice: str | Orthogonalizer | None) -> bool:
    """None stands for a choice that is left to the caller."""
    return choice is None or (METHODS[choice] if isinstance(choice, str) else choice).orthonormal


def require_orthonormal(choice: str | Orthogonalizer | None, purpose: str) -> None:
    if choice is not None and not is_orthonormal(choice):
        raise ValueError(
            f"{purpose} needs an orthonormal basis, but {name_of(choice)} has orthonormal = False: "
            "use 'auto', 'rgs' or 'bcgs2'"
        )


def needs_sketch(choice: Any) -> bool:
    """Whether GMRES does with this name, class or instance."""
    method = METHODS[choice] if isinstance(choice, str) else choice
    return bool(method.sketched or not method.orthonormal)


def name_of(choice: str | Orthogonalizer) -> str:
    return choice if isinstance(choice, str) else _NAMES.get(type(choice), type(choice).__name__)
