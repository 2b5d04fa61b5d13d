"""What all runs share."""

from dataclasses import dataclass

from pepstream.service.live.alarms import Alarms
from pepstream.service.live.disk import Disk
from pepstream.service.live.sockets import Publisher
from pepstream.service.live.trainer import Trainer
from pepstream.service.live.turns import Turns
from pepstream.service.metrics import Metrics


@dataclass(frozen=True, slots=True)
class Outlets:
    disk: Disk
    events: Publisher
    metrics: Metrics
    alarms: Alarms
    turns: Turns
    trainer: Trainer
