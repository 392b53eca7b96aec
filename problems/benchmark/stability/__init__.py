"""How each orthogonalizer fares as the condition number of a tall matrix grows, for ``rkrylov stability``."""
