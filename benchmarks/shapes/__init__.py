"""The suite of shapes: LPs from many fields, by which a change to a heuristic is judged.

`models/` states the LPs, and `suite.py` lists them. `solving.py` measures one in this process,
`commits.py` does so at any commit, and `report.py` prints and compares the measurements.
"""
