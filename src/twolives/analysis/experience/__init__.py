"""An experience study, which compares a book's own deaths with those that its mortality tables expect.

Start at `study.py`. In `passes.py`, rows are read as lives (`lives.py`), those of one couple are merged (`couples.py`),
the lives are cut into spells (`spells.py`), and the spells are added up (`exposure.py`).
"""
