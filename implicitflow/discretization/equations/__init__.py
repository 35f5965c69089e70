"""The weak form: each equation a list of terms, and their assembly."""
