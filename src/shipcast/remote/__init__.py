"""Local copies of the tables that are queries or objects in a store. `fetching.py` is the way in."""
