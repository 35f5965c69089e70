"""Figures and `report.html`, made from the files of a run. Nothing here needs DOLFINx or a display."""
