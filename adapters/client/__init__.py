"""The client that runs beside an instrument.

`session` is the protocol's logic, without I/O. `link` runs it over a socket on a thread of its own, `spool` keeps the
scans until they are stored, and `tables` holds what the instrument should skip and seek. `recovery` delivers what
earlier clients left in the spool. `Client` and `AsyncClient` put all that together.
"""

from pepstream.adapters.client.api import AsyncClient, Client

__all__ = ["AsyncClient", "Client"]
