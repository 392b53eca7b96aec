"""`solve` and `Solver`. A solve passes `solver`, `preconditioned`, `candidates` and `methods`, in that order."""
