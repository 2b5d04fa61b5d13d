"""Wire protocol 1 for both sides, without I/O. docs/reference/protocol.md describes it.

A client packs with `pack` and `pack_scan` and reads with `decode_reply`. The service reads with `decode` and
`scan_from`, which trust nothing, and packs with `pack`, `pack_result` and `pack_error`.
"""

from pepstream.adapters.protocol.frames import decode, decode_reply
from pepstream.adapters.protocol.packing import (
    decision_from,
    decision_map,
    pack,
    pack_coisolated,
    pack_decisions,
    pack_error,
    pack_result,
    pack_scan,
)
from pepstream.adapters.protocol.scans import scan_from
from pepstream.adapters.protocol.values import (
    DEFAULT_ADDRESS,
    MAX_MESSAGE_BYTES,
    MAX_NAME_LENGTH,
    MAX_PEAKS,
    NO_ROOM,
    VERSION,
    Message,
    ProtocolError,
    check_name,
)

__all__ = [
    "DEFAULT_ADDRESS",
    "MAX_MESSAGE_BYTES",
    "MAX_NAME_LENGTH",
    "MAX_PEAKS",
    "NO_ROOM",
    "VERSION",
    "Message",
    "ProtocolError",
    "check_name",
    "decision_from",
    "decision_map",
    "decode",
    "decode_reply",
    "pack",
    "pack_coisolated",
    "pack_decisions",
    "pack_error",
    "pack_result",
    "pack_scan",
    "scan_from",
]
