"""The parts of the `schedule` policy: which ions there are, what each is worth, its chance, and its time."""
