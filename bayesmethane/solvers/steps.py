"""The compiled solver's steps, laid out so that the processor takes several at once.

A step is an affine map that does not depend on the state. So nearly all the arithmetic of one
step is independent of the others, and only applying the maps must go in order.

The tape has a row for each block of `LANES` steps, with each field of those steps side by side.
The offsets are constants because LLVM vectorises a loop over lanes only if it can prove that the
fields do not overlap; with a second array axis it cannot.
"""

from typing import TypeAlias

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.solvers import radau
from bayesmethane.solvers.jit import inline, unsigned
from bayesmethane.solvers.radau import NODES, ZERO, Drive, Matrix, Vector

Five: TypeAlias = tuple[float, float, float, float, float]

LANES = 16
# A step covers part of the interval before a ROW of the grid: a SPAN of it, from where it OPENS.
# FIRST and LAST are the drives at that interval's ends. Unused lanes have a SPAN of 0.
_SIZES = (1, 1, 1, 1, 5, 5, 5, 9, 3, 3)
ROW, OPENS, SPAN, RATE, FIRST, LAST, NETWORK, CARRY, START, END, WIDTH = (
    LANES * np.cumsum((0, *_SIZES))
).tolist()


@inline
def locate(tape: Floats, step: int) -> tuple[Floats, int]:
    """A step's block and lane."""
    return tape[unsigned(step) // unsigned(LANES)], step & (LANES - 1)


@inline
def get_three(block: Floats, j: int) -> Vector:
    return block[j], block[j + LANES], block[j + 2 * LANES]


@inline
def put_three(block: Floats, j: int, x: Vector) -> None:
    block[j], block[j + LANES], block[j + 2 * LANES] = x


@inline
def get_five(block: Floats, j: int) -> Five:
    return (*get_three(block, j), block[j + 3 * LANES], block[j + 4 * LANES])


@inline
def put_five(block: Floats, j: int, x: Five) -> None:
    block[j], block[j + LANES], block[j + 2 * LANES], block[j + 3 * LANES], block[j + 4 * LANES] = x


@inline
def _carry(block: Floats, lane: int) -> Matrix:
    j = CARRY + lane
    return get_three(block, j), get_three(block, j + 3 * LANES), get_three(block, j + 6 * LANES)


@inline
def _drive(block: Floats, lane: int) -> tuple[Drive, Vector]:
    """The drive at a step's stages, and their places in the interval."""
    places = radau.line(block[OPENS + lane], block[SPAN + lane], NODES)
    first, last = get_five(block, FIRST + lane), get_five(block, LAST + lane)
    drive = (
        radau.line(first[0], last[0] - first[0], places),
        radau.line(first[1], last[1] - first[1], places),
        radau.line(first[2], last[2] - first[2], places),
        radau.line(first[3], last[3] - first[3], places),
        radau.line(first[4], last[4] - first[4], places),
    )
    return drive, places


@inline
def _weigh(d: Drive, weights: Vector) -> Five:
    return (
        radau.dot(d[0], weights),
        radau.dot(d[1], weights),
        radau.dot(d[2], weights),
        radau.dot(d[3], weights),
        radau.dot(d[4], weights),
    )


@inline
def forward_sweep(block: Floats, state: Vector) -> Vector:
    """Take a block's steps from `state`, filling in their CARRY, START and END."""
    for lane in range(LANES):
        drive, _ = _drive(block, lane)
        carry, added = radau.step(block[RATE + lane], drive, get_five(block, NETWORK + lane))
        put_three(block, CARRY + lane, carry[0])
        put_three(block, CARRY + lane + 3 * LANES, carry[1])
        put_three(block, CARRY + lane + 6 * LANES, carry[2])
        put_three(block, END + lane, added)

    for lane in range(LANES):
        if block[RATE + lane] == 0:
            state = ZERO  # a NaN must not pass from one recording to the next
        put_three(block, START + lane, state)
        state = radau.add(radau.apply(_carry(block, lane), state), get_three(block, END + lane))
        put_three(block, END + lane, state)
    return state


@inline
def adjoint_sweep(block: Floats, d_block: Floats, d_state: Vector) -> Vector:
    """From the gradient of the block's last state, that of its first.

    `d_block` comes with the gradient of each END, and receives those of FIRST, LAST and NETWORK.
    """
    for lane in range(LANES - 1, -1, -1):
        d_state = radau.add(d_state, get_three(d_block, END + lane))
        put_three(d_block, END + lane, d_state)
        d_state = radau.apply(radau.transpose(_carry(block, lane)), d_state)
        if block[RATE + lane] == 0:
            d_state = ZERO

    for lane in range(LANES):
        drive, places = _drive(block, lane)
        d_drive, d_network = radau.adjoint_step(
            block[RATE + lane],
            drive,
            get_five(block, NETWORK + lane),
            get_three(block, START + lane),
            get_three(d_block, END + lane),
        )
        put_five(d_block, FIRST + lane, _weigh(d_drive, radau.line(1.0, -1.0, places)))
        put_five(d_block, LAST + lane, _weigh(d_drive, places))
        put_five(d_block, NETWORK + lane, d_network)
    return d_state
