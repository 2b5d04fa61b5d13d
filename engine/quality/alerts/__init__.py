"""Telling early that a run is going wrong. docs/reference/alerts.md lists the alerts."""

from pepstream.engine.quality.alerts.monitor import Alert, Monitor
from pepstream.engine.quality.alerts.options import KINDS, AlertOptions
from pepstream.engine.quality.alerts.status import Status

__all__ = ["KINDS", "Alert", "AlertOptions", "Monitor", "Status"]
