"""Writing a method as its listing reads, such as ``do.set(r, r - alpha * q)``, and getting fused passes from that.

Nothing is computed while a listing is written. Its statements become a program, which runs many times. `terms` has what
they are made of, `passes` fuses them, and `step` adds the statements on a basis and a sketch. `block_step`
has those for blocks.
"""
