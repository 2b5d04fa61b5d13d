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


def with_encoded(values: dict[str, Any], lists: dict[str, list[str]]) -> str:
    """An object of `values`, and of lists whose items are JSON already: to parse and write them again is slow."""
    members = [to_json(values)[1:-1]]
    for key, items in lists.items():
        text = f"[{','.join(items)}]"
        members.append(f"{to_json(key)}:{to_json(json.loads(text)) if 'NaN' in text or 'Infinity' in text else text}")
    return f"{{{','.join(filter(None, members))}}}"
