"""Who is to blame: each carrier's record from the handover, and each location's up to it. It needs no model.

`judging.py` makes one frame of judged parcels. `card.py`, `trend.py` and `trouble.py` summarise it.
"""
