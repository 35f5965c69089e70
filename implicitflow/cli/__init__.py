"""The commands and the terminal display. No numerics, and heavy imports only inside a command."""
