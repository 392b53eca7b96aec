"""Rules only: measurements go in, and a decision comes out.

They read sizes and convergence, never a clock, so runs repeat and all ranks agree. What the user has fixed is never
changed. They count work in the units of `rkrylov.operators.costs`. A residual reduction is the natural logarithm of the
old norm over the new one: 2.3 is one digit.
"""
