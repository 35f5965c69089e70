"""What a run records: monitors, errors, fields and checkpoints."""
