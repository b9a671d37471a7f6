"""A register machine for the formulas of a reaction network, so that no network needs compiling.

Registers are `[row, lane]`, with a lane for each particle or trial. An instruction is (operation, target, left, right),
and runs over all lanes before the next is read, which hides the cost of reading it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.compiling import compiled

# Those from `exp` on ignore their right operand. `if` gives the right one where the left is not zero, or else zero.
OPERATIONS = (
    *("*", "+", "-", "/", "^", "<", "if", "min", "max"),
    *("exp", "ln", "sqrt", "abs", "floor", "sin", "cos", "arctan", "tanh", "factorial"),
)


class Program(NamedTuple):
    """A network as the kernels read it. The first rows of the registers hold the counts of the species."""

    code: Integers  # [instruction, 4], unsigned
    constants: Floats  # [row]; what the registers hold at first
    propensities: Integers  # [reaction], unsigned; the row in which the code leaves each
    changes: Floats  # [reaction, species]


@compiled(error_model="numpy")
def applied(operation: Any, left: float, right: float) -> float:
    """Apply one of the `OPERATIONS`, which is given by its place there."""
    if operation < 4:
        return (left * right, left + right, left - right, left / right)[operation]
    if operation == 4:
        return float(left**right)
    if operation == 5:
        return 1.0 if left < right else 0.0
    if operation == 6:
        return right if left else 0.0
    if operation == 7:
        return min(left, right)
    if operation == 8:
        return max(left, right)
    if operation == 9:
        return math.exp(left)
    if operation == 10:
        return math.log(left)
    if operation == 11:
        return math.sqrt(left)
    if operation == 12:
        return abs(left)
    if operation == 13:
        return float(np.floor(left))
    if operation == 14:
        return math.sin(left)
    if operation == 15:
        return math.cos(left)
    if operation == 16:
        return math.atan(left)
    if operation == 17:
        return math.tanh(left)
    return math.gamma(left + 1)


@compiled(allocates=False, error_model="numpy")
def evaluate(code: Integers, registers: Floats, lanes: Any) -> None:
    """Run the `code` in these `lanes`, which are a range or an array of unsigned indices. Only a range vectorises."""
    for line in range(len(code)):
        operation, target, left, right = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        # The four commonest operations have loops of their own, in which nothing branches.
        if operation == 0:
            for lane in lanes:
                registers[target, lane] = registers[left, lane] * registers[right, lane]
        elif operation == 1:
            for lane in lanes:
                registers[target, lane] = registers[left, lane] + registers[right, lane]
        elif operation == 2:
            for lane in lanes:
                registers[target, lane] = registers[left, lane] - registers[right, lane]
        elif operation == 3:
            for lane in lanes:
                registers[target, lane] = registers[left, lane] / registers[right, lane]
        else:
            for lane in lanes:
                registers[target, lane] = applied(
                    np.int64(operation), registers[left, lane], registers[right, lane]
                )


@compiled()
def loaded(program: Program, counts: Floats) -> Floats:
    """Return the registers for `[lane, species]` counts, with all formulas worked out."""
    registers = np.empty((len(program.constants), len(counts)))
    for row in range(len(registers)):
        for lane in range(len(counts)):
            registers[row, lane] = counts[lane, row] if row < counts.shape[1] else program.constants[row]
    evaluate(program.code, registers, range(len(counts)))
    return registers
