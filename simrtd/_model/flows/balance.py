"""The rates that follow from the volume balances, each as a sum over the graph's inputs."""

import decimal
from collections import Counter, defaultdict
from decimal import Decimal

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from simrtd._arrays import Array
from simrtd._model.flows.elimination import CANCELLED, ONE, PRECISE, ZERO, Affine, Elimination, Equation, given
from simrtd._model.flows.graph import FlowGraph

# Fractions that miss 1 by no more than this each, two roundings of a float, were meant to add up to it.
_ROUNDED_SHARE = Decimal("4e-16")
# Longer equations fill a mesh's others with terms, so a large core of them goes to sparse LU.
_LONGEST_EQUATION = 3
_LARGE_CORE = 200
# A regular matrix gives a known solution back at least this closely; a singular one misses it altogether.
_PROBE_TOLERANCE = 1e-4
# Each solution in floats adds up to 16 digits, so this many fill those of the precise arithmetic.
_REFINEMENTS = 4
# The order in which equations are used. A contradiction then shows at a compartment, and a table's sums come last.
_FEED, _NODE, _TABLE_NODE = range(3)


class FlowBalance:
    """The unknowns are the flows left to the balance, by edge, and after them all that leaves a node, by node.

    `groups` numbers the parts that table flows connect, and is -1 elsewhere. Only each part as a whole must balance;
    mending sees to its nodes. After `solve`, `unmet` lists nodes with the inputs for which they do not balance.
    """

    def __init__(self, graph: FlowGraph, groups: Array | None) -> None:
        self._graph, self._flows, self._edges = graph, graph.flows, len(graph.flows)
        self._groups = {} if groups is None else {node: each for node, each in enumerate(groups.tolist()) if each >= 0}
        self._open_groups = {self._groups.get(node) for node in range(graph.first_outlet, len(graph.nodes))}
        self._sources: list[int] = graph.sources.tolist()
        self._targets: list[int] = graph.targets.tolist()
        self._values = np.array([flow.value if isinstance(flow.value, float) else 0.0 for flow in self._flows])
        self._values[list(graph.input_of)] = 0.0
        self._equations: list[Equation] = []
        self._node_balances: dict[int, list[Equation]] = {}
        self._group_balances: dict[int, Equation] = {}
        # Each flow that is not given, as an unknown and a factor.
        self._multiples: dict[int, tuple[int, Decimal]] = {}
        self._rates = np.zeros((self._edges, graph.supply.shape[1]))
        self.unmet: list[tuple[int, list[int]]] = []
        self.undetermined: list[int] = []

    def solve(self) -> Array:
        """The rates by edge and input. Undetermined ones are arbitrary."""
        with decimal.localcontext(PRECISE):
            totalled_nodes = self._classify()
            totals = self._write_totals(totalled_nodes)
            self._write_balances()
            elimination = Elimination(totals + self._equations)
            known = self._eliminate(elimination)
            unknowns = {unknown for unknown, _ in self._multiples.values()}
            loose = set(elimination.undetermined(unknowns - known.keys()))
            self.undetermined = [
                edge for edge, (unknown, factor) in self._multiples.items() if unknown in loose and factor
            ]
            elimination.substitute_back(known)
            for edge, (unknown, factor) in self._multiples.items():
                for key, (value, _) in known.get(unknown, {}).items():
                    self._rates[edge, key] = float(factor * value)
            spare = [each for each in elimination.spare if each.rank != _TABLE_NODE]
            self.unmet = [(each.node, inputs) for each in spare if (inputs := each.unmet_inputs())]
        return self._rates

    def _eliminate(self, elimination: Elimination) -> dict[int, Affine]:
        """Returns the unknowns of a large core of long equations, if sparse LU has solved that instead."""
        if elimination.run(_LONGEST_EQUATION):
            return {}
        core = _solve_square(elimination.remaining())
        if core is not None:
            return core
        if not elimination.run():
            raise self._graph.layout.origin.error(
                "the flows are too interwoven to work out, as there is not exactly one balance for each.",
                "Leave one flow out of each node to the balance, or give all rates under 'tables'.",
            )
        return {}

    def _classify(self) -> list[int]:
        """Sort the flows into given ones and multiples of an unknown. Returns the nodes whose total is needed."""
        totalled: dict[int, None] = {}
        total_feed = self._graph.supply.sum(axis=0)
        driven = self._graph.input_of
        self._rates[:, 0] = self._values * [flow.rule in ("rate", "table") for flow in self._flows]
        for edge, flow in enumerate(self._flows):
            if edge in driven:
                self._rates[edge, driven[edge]] = 1.0
            elif flow.rule == "balance":
                self._multiples[edge] = edge, ONE
            elif flow.rule == "ratio" and flow.reference is None:
                self._rates[edge] = self._values[edge] * total_feed
            elif flow.rule not in ("rate", "table"):
                node = self._graph.numbers[flow.reference or flow.source]
                value = Decimal(self._values[edge])
                share = value / (1 + value) if flow.rule == "recycle" else value
                self._multiples[edge] = self._edges + node, share
                totalled[node] = None
        return list(totalled)

    def _write_totals(self, nodes: list[int]) -> list[Equation]:
        leaving: dict[int, list[int]] = defaultdict(list)
        for edge, flow in enumerate(self._flows if nodes else ()):
            if not flow.exchange:
                leaving[self._sources[edge]].append(edge)
        return [self._total(node, leaving[node]) for node in nodes]

    def _total(self, node: int, edges: list[int]) -> Equation:
        """What leaves the node, exchanges aside, less its total."""
        shares = [edge for edge in edges if self._flows[edge].rule in ("fraction", "recycle")]
        shares = [edge for edge in shares if edge in self._multiples]
        others = [edge for edge in edges if edge not in shares]
        rest = ONE - sum((self._multiples[edge][1] for edge in shares), ZERO)
        fractions = [edge for edge in shares if self._flows[edge].rule == "fraction"]
        if fractions and abs(rest) <= _ROUNDED_SHARE * len(shares):
            largest = max(fractions, key=lambda edge: self._values[edge])
            total, share = self._edges + node, self._multiples[largest][1]
            self._multiples[largest] = total, share + rest
            rest = ZERO
        if rest < 0 or (rest > 0 and not others and fractions):
            raise self._flows[shares[-1]].origin.error(
                f"the fractions and recycles that leave '{self._graph.shown(node)}' add up to {float(1 - rest):.15g} "
                "of its outflow.",
                "They must add up to 1; leave out one fraction, and that flow takes the rest. "
                "A recycle of ratio R takes R/(1 + R).",
            )
        equation = Equation(node, _NODE)
        equation.add_term(self._edges + node, -rest)
        for edge in others:
            self._add_flow(equation, edge, ONE)
        return equation

    def _write_balances(self) -> None:
        for node, supply in enumerate(self._graph.supply):
            for equation in self._balances_at(node):
                equation.add_constants(given(supply.tolist(), self._edges + node))
        # The halves of an exchange cancel, unless one enters a block at its port and the other leaves its far end.
        ends = list(zip(self._sources, self._targets, strict=True))
        halves = Counter(pair for pair, flow in zip(ends, self._flows, strict=True) if flow.exchange)
        from_tables = []
        for edge, (flow, (source, target)) in enumerate(zip(self._flows, ends, strict=True)):
            if flow.rule == "table":
                from_tables.append(edge)
            elif source != target and not (flow.exchange and (target, source) in halves):
                for node, sign in ((source, -ONE), (target, ONE)):
                    for equation in self._balances_at(node):
                        self._add_flow(equation, edge, sign)
        for edge in from_tables:
            for node, sign in ((self._sources[edge], -ONE), (self._targets[edge], ONE)):
                for equation in self._node_balances.get(node, [])[:1]:
                    self._add_flow(equation, edge, sign)

    def _add_flow(self, equation: Equation, edge: int, sign: Decimal) -> None:
        if edge in self._multiples:
            unknown, factor = self._multiples[edge]
            equation.add_term(unknown, sign * factor)
        else:
            equation.add_constants(given(self._rates[edge].tolist(), edge), sign)

    def _balances_at(self, node: int) -> list[Equation]:
        """The node's own balance, then that of its group. An outlet has none, nor has a tank that fills."""
        if node in self._node_balances or node >= self._graph.first_outlet or node in self._graph.levels:
            return self._node_balances.get(node, [])
        group = self._groups.get(node)
        if group is not None:
            rank = _TABLE_NODE
        elif node < len(self._graph.supply):
            rank = _FEED
        else:
            rank = _NODE
        self._node_balances[node] = balances = [Equation(node, rank)]
        self._equations.append(balances[0])
        if group is not None and group not in self._open_groups:
            if group not in self._group_balances:
                self._group_balances[group] = Equation(node, _NODE)
                self._equations.append(self._group_balances[group])
            balances.append(self._group_balances[group])
        return balances


def _solve_square(equations: list[Equation]) -> dict[int, Affine] | None:
    """Many equations with one solution, by sparse LU refined with precise residuals. None if they are not such."""
    unknowns = {unknown for each in equations for unknown in each.terms}
    columns = {unknown: at for at, unknown in enumerate(unknowns)}
    if len(equations) < _LARGE_CORE or len(columns) != len(equations):
        return None
    entries = [
        (float(coefficient), row, columns[unknown])
        for row, each in enumerate(equations)
        for unknown, coefficient in each.terms.items()
    ]
    values, rows, positions = zip(*entries, strict=True)
    try:
        factors = splu(csc_array((values, (rows, positions)), shape=(len(columns), len(columns))))
    except RuntimeError:
        return None
    # A singular matrix may pass for regular by rounding; it then fails to give back what it was multiplied with.
    probe = np.linspace(1, 2, len(columns))
    product = np.bincount(rows, np.array(values) * probe[list(positions)])
    if not np.allclose(factors.solve(product), probe, rtol=_PROBE_TOLERANCE):
        return None
    known: dict[int, Affine] = {unknown: {} for unknown in columns}
    for key in {key for each in equations for key in each.constants}:
        solution = [ZERO] * len(columns)
        for _ in range(_REFINEMENTS):
            residuals = [_residual(each, key, solution, columns) for each in equations]
            errors = factors.solve(np.array(residuals))
            solution = [value - Decimal(error) for value, error in zip(solution, errors, strict=True)]
        rounding = max(map(abs, solution)) * CANCELLED
        for unknown, at in columns.items():
            if abs(solution[at]) > rounding:
                known[unknown][key] = solution[at], complex(solution[at])
    return known


def _residual(equation: Equation, key: int, solution: list[Decimal], columns: dict[int, int]) -> float:
    """What the equation is off by for the input `key`, summed precisely."""
    total = equation.constants[key][0] if key in equation.constants else ZERO
    for unknown, coefficient in equation.terms.items():
        total += coefficient * solution[columns[unknown]]
    return float(total)
