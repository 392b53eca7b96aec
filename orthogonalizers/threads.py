"""An import path of `thread_limit` that release 0.1.0 had."""

from orthogonalizers.runtime.threads import thread_limit

__all__ = ["thread_limit"]
