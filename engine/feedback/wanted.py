"""Another name for `ProtectedTargets`, which users' policies may import."""

from pepstream.engine.feedback.protected import ProtectedTargets as Wanted

__all__ = ["Wanted"]
