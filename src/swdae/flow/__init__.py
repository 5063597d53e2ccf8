"""Propagation across samples and switches, which the simulator and every observer share.

Start at `propagator.py`. It calls a compiled kernel along a schedule, and adds modes to the `ModeTable` as the kernel
reaches them. `layout.py` describes the arrays that kernels work on, and `stepping.py` has the steps that they all take.
`records.py` makes the named fields that they keep their counts in. `arithmetic` has the sums that they are written
in, and `compiling` turns them into machine code.
"""
