"""The words that Python and kernels share."""

# A program's header. The words that say where each job is follow it, with 0 for a Python function.
SELF, GIVE_WAY, HALT, JOBS, MOTIONS, FIRST_MOTION, RESUME_ROUND, RESUME_JOB, HEADER = range(9)
# Those by which kernels steer the phases of a method, and the phase after the last.
PHASE, NEXT, ROUND = range(3)
END = -1
# Those by which a Gram-Schmidt step tells how it went: whether its program is to halt, the columns so far, and why the
# last was not one.
STOP, ACCEPTED, OUTCOME = range(3)
DECLINED = 1
DEPENDENT = 2
