"""`solve` and `Solver`. A solve passes `solver`, `preconditioned`, `candidates` and `task`, in that order."""
