"""The direct solver: analyse a pattern (`analysis`), then factor its values and solve (`solver`).

`spsolve`, ``M="lu"`` and shift-invert all call it.
"""
