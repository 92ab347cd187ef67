"""Refusing work that cannot fit in memory, before it starts."""

import os


def require_memory(n_bytes: float, purpose: str, remedy: str) -> None:
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return  # Windows has no sysconf, and fails an allocation that is too large by itself.
    if n_bytes > installed / 2:
        raise MemoryError(
            f"{purpose} needs {n_bytes / 1e9:.1f} GB, more than half of this machine's "
            f"{installed / 1e9:.1f} GB; {remedy}."
        )
