"""The words that Python and kernels share."""

# A program's header. The words that say where each job is follow it, with 0 for a Python function.
SELF, GIVE_WAY, HALT, JOBS, MOTIONS, FIRST_MOTION, RESUME_ROUND, RESUME_JOB, HEADER = range(9)
# A job's first words. One with no parts is a jump: by `JUMP` jobs, unless the word at the address `UNLESS` is not 0.
ROWS, PARTS, GRAIN, CHUNK, STAGES, FIRST_STAGE = range(6)
UNLESS = ROWS
JUMP = GRAIN
# Each part of a job adds its inner products to so many sums of its own, which fill a cache line.
SUMS = 8
# Those by which kernels steer the phases of a method, and the phase after the last.
PHASE, NEXT, ROUND = range(3)
END = -1
# Those by which a Gram-Schmidt step tells how it went: whether its program is to halt, the columns so far, and why the
# last was not one.
STOP, ACCEPTED, OUTCOME = range(3)
DECLINED = 1
DEPENDENT = 2
