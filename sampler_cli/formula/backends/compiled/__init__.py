"""Turns a loop into machine code through LLVM. Only `machine` needs llvmlite, which is the extra `fast`.

Each lane of a vector is one member of the batch, such as a chain, and no operation crosses lanes. There is no
fast-math flag and no fused multiply-add, so a chain's bits depend neither on its neighbours nor on the width.
"""
