"""Checks of a run's own result: what is doubtful about it, where, and what to do."""
