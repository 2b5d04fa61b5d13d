"""Telling early that a run is going wrong. docs/operations.md lists the alerts."""

from pepstream.engine.quality.alerts.monitor import Alert, Monitor
from pepstream.engine.quality.alerts.options import KINDS, AlertOptions

__all__ = ["KINDS", "Alert", "AlertOptions", "Monitor"]
