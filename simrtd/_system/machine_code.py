"""Turns the scalar operations of a CasADi function into machine code, with LLVM.

The code does the same operations in the same order as CasADi's interpreter, so that both give the same numbers.
"""

import ctypes
import struct
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import casadi

from simrtd._arrays import Array

# The templates are in LLVM's language. They work out the result r from the operands x and y.
_ONE_IF_TRUE = "{r} = select i1 {r}.test, double 1.0, double 0.0"
_TRUTH_OF_X, _TRUTH_OF_Y = "{r}.x = fcmp une double {x}, 0.0", "{r}.y = fcmp une double {y}, 0.0"
# LLVM has functions of its own for the following, but they take twice as long to compile, and to run.
_SIGN_BIT = -(2**63)
_MAGNITUDE_OF_X = ["{r}.x = bitcast double {x} to i64", f"{{r}}.size = and i64 {{r}}.x, {~_SIGN_BIT}"]
_SIGN_OF_Y = ["{r}.y = bitcast double {y} to i64", f"{{r}}.sign = and i64 {{r}}.y, {_SIGN_BIT}"]
_Y_IF_TRUE_OR_X_IS_NAN = [
    "{r}.chosen = select i1 {r}.test, double {y}, double {x}",
    "{r}.nan = fcmp uno double {x}, {x}",
    "{r} = select i1 {r}.nan, double {y}, double {r}.chosen",
]
_TEMPLATES = {
    casadi.OP_ADD: ["{r} = fadd double {x}, {y}"],
    casadi.OP_SUB: ["{r} = fsub double {x}, {y}"],
    casadi.OP_MUL: ["{r} = fmul double {x}, {y}"],
    casadi.OP_DIV: ["{r} = fdiv double {x}, {y}"],
    casadi.OP_NEG: ["{r} = fneg double {x}"],
    casadi.OP_SQ: ["{r} = fmul double {x}, {x}"],
    casadi.OP_TWICE: ["{r} = fadd double {x}, {x}"],
    casadi.OP_INV: ["{r} = fdiv double 1.0, {x}"],
    casadi.OP_FABS: [*_MAGNITUDE_OF_X, "{r} = bitcast i64 {r}.size to double"],
    casadi.OP_SQRT: ["{r} = call double @llvm.sqrt.f64(double {x})"],
    casadi.OP_FMIN: ["{r}.test = fcmp olt double {y}, {x}", *_Y_IF_TRUE_OR_X_IS_NAN],
    casadi.OP_FMAX: ["{r}.test = fcmp ogt double {y}, {x}", *_Y_IF_TRUE_OR_X_IS_NAN],
    casadi.OP_COPYSIGN: [
        *_MAGNITUDE_OF_X,
        *_SIGN_OF_Y,
        "{r}.bits = or i64 {r}.size, {r}.sign",
        "{r} = bitcast i64 {r}.bits to double",
    ],
    casadi.OP_LT: ["{r}.test = fcmp olt double {x}, {y}", _ONE_IF_TRUE],
    casadi.OP_LE: ["{r}.test = fcmp ole double {x}, {y}", _ONE_IF_TRUE],
    casadi.OP_EQ: ["{r}.test = fcmp oeq double {x}, {y}", _ONE_IF_TRUE],
    casadi.OP_NE: ["{r}.test = fcmp une double {x}, {y}", _ONE_IF_TRUE],
    casadi.OP_NOT: ["{r}.test = fcmp oeq double {x}, 0.0", _ONE_IF_TRUE],
    casadi.OP_AND: [_TRUTH_OF_X, _TRUTH_OF_Y, "{r}.test = and i1 {r}.x, {r}.y", _ONE_IF_TRUE],
    casadi.OP_OR: [_TRUTH_OF_X, _TRUTH_OF_Y, "{r}.test = or i1 {r}.x, {r}.y", _ONE_IF_TRUE],
    casadi.OP_IF_ELSE_ZERO: [_TRUTH_OF_X, "{r} = select i1 {r}.x, double {y}, double 0.0"],
    casadi.OP_SIGN: [
        "{r}.below = fcmp olt double {x}, 0.0",
        "{r}.least = select i1 {r}.below, double -1.0, double {x}",
        "{r}.above = fcmp ogt double {x}, 0.0",
        "{r} = select i1 {r}.above, double 1.0, double {r}.least",
    ],
}
_IN_THE_C_LIBRARY = {
    casadi.OP_EXP: "exp",
    casadi.OP_LOG: "log",
    casadi.OP_SIN: "sin",
    casadi.OP_COS: "cos",
    casadi.OP_TANH: "tanh",
    casadi.OP_POW: "pow",
    casadi.OP_CONSTPOW: "pow",
}
# LLVM's time grows with the square of a block's length.
_OPERATIONS_A_BLOCK = 500
# `table` holds the count of evaluations, and then the address and the stride of each argument and of the result.
_LOOP = """
declare double @llvm.sqrt.f64(double)

define void @evaluate(ptr %table) nounwind {{
start:
  %count = load i64, ptr %table
  br label %loop
loop:
  %done = phi i64 [0, %start], [%next, %last]
  {body}
  br label %last
last:
  %next = add i64 %done, 1
  %is_over = icmp eq i64 %next, %count
  br i1 %is_over, label %end, label %loop
end:
  ret void
}}
"""
_ARRAY = """
  %address{index}.at = getelementptr i64, ptr %table, i64 {place}
  %address{index} = load ptr, ptr %address{index}.at
  %stride{index}.at = getelementptr i64, ptr %address{index}.at, i64 1
  %stride{index} = load i64, ptr %stride{index}.at
  %offset{index} = mul i64 %done, %stride{index}
  %array{index} = getelementptr double, ptr %address{index}, i64 %offset{index}
"""


class NoMachineCode(Exception):
    """LLVM is not installed, the system forbids new code, or the function has an operation that is not listed here."""


class MachineCode:
    """Of a function with scalar operations and one result."""

    def __init__(self, function: casadi.Function) -> None:
        try:
            # Its import takes as long as a small run, and so waits until it is needed.
            import llvmlite.binding as llvm

            llvm.check_jit_execution()
        except (ImportError, OSError) as error:
            raise NoMachineCode from error
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        module = llvm.parse_assembly(_LOOP.format(body="\n".join(_lines(function))))
        # Optimising takes three times as long, and would save a third of a time that no longer matters.
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=0, jit=True)
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        # Its argument is not declared: converting one takes time, and would turn a Ctrl-C into an error of ctypes.
        self._evaluate = ctypes.PYFUNCTYPE(None)(self._engine.get_function_address("evaluate"))

    def bound(self, arrays: Sequence[Array], strides: Sequence[int], count: int) -> Callable[[], None]:
        """For one evaluation or more. The last array takes the results. The caller keeps the arrays and this alive."""
        table = [count]
        for array, stride in zip(arrays, strides, strict=True):
            table += [array.ctypes.data, stride]
        return partial(self._evaluate, ctypes.byref((ctypes.c_int64 * len(table))(*table)))


def _lines(function: casadi.Function) -> Iterator[str]:
    result_array = function.n_in()
    for index in range(result_array + 1):
        yield _ARRAY.format(index=index, place=1 + 2 * index)
    # CasADi uses each of its registers many times, while LLVM wants a new name for each value.
    registers: dict[int, str] = {}
    for step in range(function.n_instructions()):
        if not step % _OPERATIONS_A_BLOCK:
            yield f"br label %block{step}\nblock{step}:"
        operation, name = function.instruction_id(step), f"%v{step}"
        inputs, outputs = function.instruction_input(step), function.instruction_output(step)
        if operation == casadi.OP_OUTPUT:
            yield f"{name}.at = getelementptr double, ptr %array{result_array}, i64 {outputs[1]}"
            yield f"store double {registers[inputs[0]]}, ptr {name}.at"
            continue
        if operation == casadi.OP_CONST:
            name = "0x" + struct.pack(">d", function.instruction_constant(step)).hex()
        elif operation == casadi.OP_INPUT:
            yield f"{name}.at = getelementptr double, ptr %array{inputs[0]}, i64 {inputs[1]}"
            yield f"{name} = load double, ptr {name}.at"
        else:
            yield from _operation(operation, name, [registers[each] for each in inputs])
        registers[outputs[0]] = name


def _operation(operation: int, name: str, operands: list[str]) -> list[str]:
    if operation in _TEMPLATES:
        return [line.format(r=name, x=operands[0], y=operands[-1]) for line in _TEMPLATES[operation]]
    if operation not in _IN_THE_C_LIBRARY:
        raise NoMachineCode
    address, arguments = _address_of(_IN_THE_C_LIBRARY[operation]), ", ".join(f"double {each}" for each in operands)
    return [f"{name} = call double inttoptr (i64 {address} to ptr)({arguments})"]


@cache
def _address_of(name: str) -> int | None:
    """Looked up here, because LLVM would end the process if it did not find the name."""
    try:
        library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        return ctypes.cast(getattr(library, name), ctypes.c_void_p).value
    except (OSError, AttributeError) as error:
        raise NoMachineCode from error
