"""The running service. Start at `server`: `turns` says whose message is next, `desk` answers it, `run` is a run."""
