"""Arnoldi and restarted block GMRES, on any operator, orthogonalizer and split of the rows.

GMRES is the restart loop (`restart`), one cycle (`cycle`) on one or more Krylov spaces (`space`), and the small
least-squares problem (`hessenberg`). `iterates` keeps the best solutions. Nothing here chooses: the loop follows a
`Plan`, and asks a `Policy` for the next (`plan`).
"""
