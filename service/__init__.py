"""The running program. Its interface is the `pepstream` command; it exports no Python names."""
