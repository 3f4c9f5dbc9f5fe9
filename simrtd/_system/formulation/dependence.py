"""What the parts of a Form name, directly or by way of its variables."""

from collections.abc import Iterable, Iterator

from simrtd._system.formulation.form import Form, Operand, WrittenRate


def operands_in_time(form: Form, with_unread_states: bool = True) -> list[Operand]:
    """All that the equations name and that may change in time."""
    own = [each for each in form.variables if with_unread_states or each.kind != "state"]
    return named_by(form, [*_acting(form), *(("variable", each.name) for each in own)])


def _acting(form: Form) -> Iterator[Operand]:
    yield from (each.value for each in (*form.flows.inputs, *form.flows.remainders))
    yield from (value for _, _, value in form.feeds)
    yield from (each.value for each in form.transfers)
    yield from (each.share for each in form.recoveries)
    for process in form.processes:
        for rate in process.rates:
            if operand := rate.formula if isinstance(rate, WrittenRate) else rate.temperature:
                yield operand
    if form.stop_when:
        yield form.stop_when


def named_by(form: Form, operands: Iterable[Operand]) -> list[Operand]:
    """The operands, and all that they name."""
    unvisited = {each.name: each for each in form.variables}
    found = list(operands)
    for operand in found:
        if operand[0] == "formula":
            found += [named for _, named in operand[2]]
        elif operand[0] == "per_site":
            found += {id(each): each for each in operand[1]}.values()
        elif operand[0] == "variable" and operand[1] in unvisited:
            found += [named for _, named in unvisited.pop(operand[1]).operands]
    return found
