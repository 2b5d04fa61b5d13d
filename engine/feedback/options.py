"""Another place of `between`, from which users' policies may import it."""

from pepstream.engine.text.options import between

__all__ = ["between"]
