"""JSON that a browser can read."""

import json
from typing import Any

_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False, allow_nan=False, default=str)


def to_json(value: Any) -> str:
    """NaN and the infinities, which JSON does not have, become null."""
    try:
        return _ENCODER.encode(value)
    except ValueError:
        return _ENCODER.encode(json.loads(json.dumps(value, default=str), parse_constant=lambda name: None))
