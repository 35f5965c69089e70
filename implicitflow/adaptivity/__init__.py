"""Error bars for the monitors, and the choice of cells to refine."""
