"""Inlets of `type: developed`, which take the velocity of an endless duct of their own section.

That duct is a `Problem` like any other, on a slab: the inlet drawn out into one layer of cells. Only the fields that do
not vary along the slab are admitted, and for those its equations are exactly the endless duct's. So every law, wall and
term serves the inlet as it serves the flow. The slab is small, and rank 0 alone holds it.
"""
