"""Rates that are called often become machine code. That must change nothing but the time."""

import gc
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi
import numpy as np
import pytest

import simrtd
from simrtd._system import calls
from simrtd._system.calls import Call, Routine
from simrtd._system.compilation import program_of
from simrtd._system.machine_code import MachineCode

AWKWARD = [0.0, 1.0, -1.0, 0.3, -2.5, 7.0, 1e-310, 1e300, np.inf, -np.inf, np.nan]
LAW = "k * A^0.5 * exp(-B) * where(A < 5, 1, 0.5) / (1 + log10(1 + abs(B)) + sqrt(max(A, 0)) + min(A, B)^2)"
SCENARIO = {
    "parameters": {"k": 2},
    "feeds": {"feed": {"flow": 1, "concentration": {"A": {"type": "sine", "mean": 1, "amplitude": 0.5, "period": 2}}}},
    "compartments": {"tanks": {"type": "cascade", "volume": 1, "tanks": 3}},
    "flows": ["feed -> tanks -> outlet"],
    "reactions": [{"equation": "A -> B", "rate": LAW}, {"equation": "B -> C", "k": 0.1, "order": 0}],
    "studies": {"transient": {"until": 3, "points": 31}},
}


def every_operation():
    x, y = casadi.SX.sym("x"), casadi.SX.sym("y")
    arithmetic = [x + y, x - y, x * y, x / y, -x, x * x, 2 * x, 1 / x, x**y, x**0.3, 0.1 + x]
    logic = [x < y, x <= y, casadi.eq(x, y), casadi.ne(x, y), casadi.logic_not(x), casadi.if_else(x, y, 0)]
    of_one = [each(x) for each in (casadi.fabs, casadi.sqrt, casadi.exp, casadi.log, casadi.sign, casadi.tanh)]
    of_two = [each(x, y) for each in (casadi.fmin, casadi.fmax, casadi.copysign, casadi.logic_and, casadi.logic_or)]
    results = casadi.vertcat(*arithmetic, *logic, *of_one, *of_two, casadi.sin(x), casadi.cos(x))
    return casadi.Function("every", [x, y], [results])


def test_each_operation_gives_what_the_interpreter_gives():
    x, y = (each.ravel() for each in np.meshgrid(AWKWARD, AWKWARD))
    routine = Routine(every_operation())
    interpreted = Call(routine, [], len(x)).at(x, y)
    assert routine.machine_code is None
    routine.make_machine_code()
    assert routine.machine_code
    np.testing.assert_array_equal(Call(routine, [], len(x)).at(x, y), interpreted)


def test_a_call_turns_to_machine_code_by_itself_and_keeps_its_shared_and_own_arguments():
    time, state, shared, own = (casadi.SX.sym("each", size) for size in (1, 2, 2, 1))
    routine = Routine(casadi.Function("sum", [time, state, shared, own], [time + state * shared + own]))
    count, factors = 5000, np.array([2.0, 3.0])
    states, terms = np.arange(2.0 * count).reshape(count, 2), 10.0 * np.arange(count)
    call = Call(routine, [factors, terms], count)
    for turn in range(20):
        factors += 1
        np.testing.assert_array_equal(call.at(turn, states.ravel()), (turn + states * factors + terms[:, None]).ravel())
    assert routine.machine_code


def test_an_operation_without_machine_code_stays_interpreted():
    x, y = casadi.SX.sym("x"), casadi.SX.sym("y")
    routine = Routine(casadi.Function("angle", [x, y], [casadi.atan2(x, y)]))
    routine.make_machine_code()
    assert Call(routine, []).at(1.0, np.ones(1)) == pytest.approx(np.pi / 4)


@pytest.mark.parametrize("has_llvm", [True, False])
def test_a_run_gives_the_same_numbers_with_machine_code_from_its_start(monkeypatch, has_llvm):
    made = []
    monkeypatch.setattr(calls, "_SHARE_BEFORE_COMPILING", np.inf)
    program_of.cache_clear()
    interpreted = simrtd.run(SCENARIO)

    def recorded(function, make=calls.MachineCode):
        made.append(make(function))
        return made[-1]

    monkeypatch.setattr(calls, "_SHARE_BEFORE_COMPILING", 0.0)
    monkeypatch.setattr(calls, "MachineCode", recorded)
    if not has_llvm:
        monkeypatch.setitem(sys.modules, "llvmlite.binding", None)
    program_of.cache_clear()
    np.testing.assert_array_equal(simrtd.run(SCENARIO)["concentration"], interpreted["concentration"])
    assert bool(made) == has_llvm


def test_a_large_network_turns_to_machine_code_once_it_is_run_again_and_again(monkeypatch):
    made = []
    monkeypatch.setattr(calls, "MachineCode", lambda function: made.append(function.name()) or MachineCode(function))
    program_of.cache_clear()
    monkeypatch.setattr(calls, "_SHARE_BEFORE_COMPILING", 0.0)
    monkeypatch.setattr(calls, "_MANY_RUNS", 3)
    compartments = {"tanks": {"type": "cascade", "volume": 1, "tanks": 40}}
    studies = {"transient": {"until": 0.1, "points": 3}}
    scenario = simrtd.load(SCENARIO | {"compartments": compartments, "studies": studies, "solver": {"atol": 1e-8}})
    first = simrtd.run(scenario)["concentration"]
    assert "rates" not in made
    for _ in range(3):
        last = simrtd.run(scenario)["concentration"]
    assert "rates" in made
    np.testing.assert_array_equal(last, first)


@pytest.mark.parametrize("is_machine_code", [True, False])
def test_no_evaluations_give_an_empty_result(is_machine_code):
    routine = Routine(every_operation())
    if is_machine_code:
        routine.make_machine_code()
    assert Call(routine, [], 0).at(0.0, np.empty(0)).size == 0


@pytest.mark.parametrize("given", [np.ones(4)[::2], np.ones(2, int), np.ones(3)])
def test_memory_that_would_be_misread_is_refused(given):
    time, state, factors = (casadi.SX.sym("each", size) for size in (1, 2, 2))
    with pytest.raises(AssertionError):
        Call(Routine(casadi.Function("product", [time, state, factors], [state * factors])), [given])


def test_equations_keep_their_own_numbers_and_outlive_the_kept_programs(monkeypatch):
    monkeypatch.setattr(calls, "_SHARE_BEFORE_COMPILING", 0.0)
    program_of.cache_clear()
    scenario = SCENARIO | {"reactions": [{"equation": "A -> B", "k": "k"}]}
    systems, state = {k: simrtd.build(scenario, {"k": k}) for k in (2, 5)}, np.tile([1.0, 0.0], 3)
    for _ in range(2):
        for k, system in systems.items():
            assert system.rhs(0, state).tolist() == pytest.approx([-k, k] * 3)
        program_of.cache_clear()
        gc.collect()


def test_equations_that_are_in_use_never_share_an_interpreter():
    scenario, state = simrtd.load(SCENARIO | {"reactions": [{"equation": "A -> B", "k": "k"}]}), np.tile([1.0, 0.0], 3)
    program_of.cache_clear()
    systems = {}
    for k in range(1, 9):
        systems.pop(k - 3, None)
        gc.collect(1)
        systems[k] = simrtd.build(scenario, {"k": k})
        assert [system.rhs(0, state)[1] for system in systems.values()] == pytest.approx(list(systems))


def test_runs_in_threads_share_a_program_and_nothing_else():
    def concentration(k):
        return simrtd.run(scenario, {"k": k})["concentration"].values

    scenario, constants, interval = simrtd.load(SCENARIO), [0.5, 1, 2, 4] * 2, sys.getswitchinterval()
    program_of.cache_clear()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            together = list(threads.map(concentration, constants))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(together, [concentration(k) for k in constants])
