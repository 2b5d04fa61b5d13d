"""The built-in policies, one to a module, and what several of them share."""
