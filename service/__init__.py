"""The running program: the `pepstream` command, and the same workflow in Python, which `api` describes.

The names below are imported when first used, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pepstream.service.api import Project, open_project, search

__all__ = ["Project", "open_project", "search"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.api"), name)
