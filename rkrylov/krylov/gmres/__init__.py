"""Restarted block GMRES: the restart loop (`restart`), one cycle (`cycle`), and the best solutions (`iterates`).

Nothing here chooses. The loop follows a `Plan`, and asks a `Policy` for the next.
"""
