"""What a run records: monitors, errors, fields, checkpoints and the report."""
