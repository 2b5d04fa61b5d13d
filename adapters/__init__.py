"""What speaks to an instrument or reads its files."""

from pepstream.adapters.client import AsyncClient, Client
from pepstream.adapters.readers import read_scans

__all__ = ["AsyncClient", "Client", "read_scans"]
