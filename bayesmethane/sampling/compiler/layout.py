"""How a tape is laid out in the one block of memory that nutpie hands to the machine.

The block holds a header, the calls, the instructions, the constants and the calls' fixed arrays.
The machine's own memory has a slot for each constant, then each coordinate, then each result.
"""

from collections.abc import Sequence

import numpy as np

from bayesmethane.arrays import Floats, Indices

# The header, in 8-byte words. The first four say where each part of the block ends.
CALLS_END, INSTRUCTIONS_END, CONSTANTS_END, END, SLOTS, RESULT, FRAME_ROWS, HEADER = range(8)

# An instruction puts a function of the slots LEFT and RIGHT in the slot TARGET; MULTIPLY adds it.
# It does so COUNT times, and moves each of the three on by the number STRIDE places after it.
CODE, LEFT, RIGHT, TARGET, COUNT = range(5)
STRIDE, WIDTH = 4, 8
MULTIPLY, ADD, SUBTRACT, DIVIDE, POWER, MAXIMUM, LESS, EQUAL, KEEP = range(9)
EXP, EXPM1, LOG, LOG1P, SQRT = range(9, 14)

# A call runs a kernel AFTER so many instructions. Its varying arguments start at the slots FIRST,
# SECOND and THIRD, and its fixed ones at the words SERIES and TABLE. Its output starts at the slot
# OUTPUT. Series have a LENGTH, and tables their rows and columns.
KIND, AFTER, OUTPUT, LENGTH, FIRST, SECOND, THIRD, ROWS, COLUMNS = range(9)
SERIES, TABLE, TABLE_ROWS, TABLE_COLUMNS, CALL_WIDTH = range(9, 14)
SOLVE, NOISE, LAG, FINISH = range(4)


def runs(elements: Indices, steps: Indices) -> tuple[Indices, Indices]:
    """Instructions for rows of CODE to TARGET, and the row at which each starts.

    Rows that lie evenly apart share one, if they belong to one of the program's `steps`.
    """
    strides, inside = np.diff(elements, axis=0, append=elements[-1:]), np.diff(steps) == 0
    even = (strides[1:] == strides[:-1]).all(axis=1)
    joined = inside & (even | np.append(False, even[:-1]))
    joined[1:] &= even[:-1] | ~joined[:-1]
    starts = np.flatnonzero(np.append(True, ~joined))
    counts = np.diff(starts, append=len(elements))
    return np.column_stack([elements[starts], counts, strides[starts, LEFT:]]), starts


def pack(
    calls: Indices,
    instructions: Indices,
    constants: Floats,
    fixed: Sequence[Floats],
    slots: int,
    result: int,
) -> Indices:
    """The block. The calls' SERIES and TABLE count from the start of `fixed`."""
    parts = [
        calls.astype(np.int64).ravel(),
        instructions.astype(np.int32).ravel().view(np.int64),
        constants.view(np.int64),
        np.concatenate([np.zeros(0), *fixed]).view(np.int64),
    ]
    ends = HEADER + np.cumsum([len(part) for part in parts])
    return np.concatenate([ends, [slots, result, 0], *parts])


def framed(block: Indices, frame: Floats) -> Indices:
    """The block, followed by the sampler's frame."""
    both = np.append(block, frame.view(np.int64))
    both[FRAME_ROWS] = len(frame)
    return both
