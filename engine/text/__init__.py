"""Text that people write and read: files, numbers, config tables and the wording of messages."""
