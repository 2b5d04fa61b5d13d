"""Feedback policies: what the instrument should skip, and what it should go after."""
