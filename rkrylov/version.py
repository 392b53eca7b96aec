"""The version, and pickles that only it can open. Pickles name this module, so it stays."""

import pickle
from typing import Any

VERSION = "0.5.0"


def require_version(version: str) -> None:
    if version != VERSION:
        raise pickle.UnpicklingError(
            f"this solver or preconditioner was pickled by rkrylov {version}, and this is {VERSION}: "
            "build it again from its matrix"
        )


def blank(stamp: None, kind: type) -> Any:
    return object.__new__(kind)


class _Stamp:
    def __reduce__(self) -> tuple[Any, ...]:
        return require_version, (VERSION,)


class SameVersionOnly:
    """Its pickle checks the version before it looks for any class, since those may have moved."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return blank, (_Stamp(), type(self)), self.__getstate__()
