"""The running service. Start at `service`.

A message goes from `sockets` to `dispatch`, waits for its turn in `scheduler`, and is answered by `handler` as
`session` says. `runs` opens and closes runs, `storage` stores their scans, and `jobs` is what worker processes do.
"""
