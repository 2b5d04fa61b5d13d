"""The run store: one SQLite file to a data folder, with one `Writer` and any number of `Store` readers."""
