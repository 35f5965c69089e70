"""Scalars that the flow carries.

Their equations may use the stress, which is known only through the law's own points and so has no derivative that a
compiled form could hold. They are therefore written as expression trees, and assembled by NumPy.
"""
