"""What all runs share."""

from dataclasses import dataclass

from pepstream.service.monitoring.metrics import Metrics
from pepstream.service.server.alarms import Alarms
from pepstream.service.server.disk import Disk
from pepstream.service.server.sockets import Publisher
from pepstream.service.server.trainer import Trainer
from pepstream.service.server.turns import Turns


@dataclass(frozen=True, slots=True)
class Outlets:
    disk: Disk
    events: Publisher
    metrics: Metrics
    alarms: Alarms
    turns: Turns
    trainer: Trainer
