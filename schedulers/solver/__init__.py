"""The compiled frame solver; docs/background/solver.md has the method and the symbols.

`built_ins` calls `frame` for each try. That scales the frame (`scaling`), minimises the dual
function (`prices`, on `dual`) and rounds the shares to whole REs (`rounding`). Then `refinement`
solves the powers (`powers`, on `water_filling` and `slots`) and moves single REs (`search`).
"""
