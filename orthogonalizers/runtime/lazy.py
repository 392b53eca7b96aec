"""`cached_property` without a lock.

Before Python 3.12 it has one for all instances, which makes threads wait for each other's solves, and a child of
``fork`` wait for ever.
"""

import functools
from typing import Any, TypeVar

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):
    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))
