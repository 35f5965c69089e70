"""Conditions on the boundary: prescribed velocities, their frames, flux balance and wall laws."""
