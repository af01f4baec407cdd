"""numba's cache on disk, as a convenience: whatever goes wrong with it, the kernel is compiled."""

from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):
    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(signature, target_context)
        except Exception:
            # A damaged index would also stop the new code from being saved.
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)


def with_cache(compiled: Any) -> Any:
    """In place of ``cache=True``, which raises if no folder is writable."""
    with suppress(Exception):
        compiled._cache = _ForgivingCache(compiled.py_func)
    return compiled
