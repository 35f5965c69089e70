"""Time stepping: the schemes, the choice of steps, the stopping conditions and the search for growing modes."""
