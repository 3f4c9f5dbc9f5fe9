"""Small scenarios as YAML text, for the tests of reading."""

import pytest
import yaml

from simrtd import ScenarioError, load
from simrtd._errors import gathered_warnings
from simrtd._model.variables import Reading, Reference, Time

UNITS = "units: {time: min, volume: L, concentration: mol/L}\n"
_TANK = {
    "feeds": "{feed: {flow: 1, concentration: {A: 1}}}",
    "compartments": "{tank: {type: cstr, volume: 2}}",
    "flows": "[feed -> tank -> outlet]",
}


def text_of(changes):
    """A fed tank, with the sections in `changes` replacing its own. They come first, so their lines count from 1."""
    given = yaml.compose(changes).value if changes else []
    return (
        changes
        + "\n"
        + "".join(f"{key}: {value}\n" for key, value in _TANK.items() if key not in [k.value for k, _ in given])
    )


class Folder:
    def __init__(self, path):
        self.path = path

    def write(self, name, text):
        (self.path / name).write_text(text, encoding="utf-8")
        return self.path / name

    def load(self, changes):
        return load(self.write("case.yaml", text_of(changes)))

    def case(self, changes, **parameters):
        return self.load(changes).bind(parameters)

    def warnings(self, changes):
        with gathered_warnings(repeat=False) as messages:
            self.case(changes)
        return messages

    def refuses(self, changes, words, place="case.yaml:1:"):
        with pytest.raises(ScenarioError, match=words) as caught:
            self.load(changes)
        assert place in str(caught.value)
        assert len(str(caught.value).splitlines()) >= 3


def evaluate(formula, known):
    """`known` holds "time", the variables, and the readings by their flattened names."""

    def value(meaning):
        if isinstance(meaning, Reading):
            return known[f"{meaning.location}.{meaning.quantity}"]
        if isinstance(meaning, Reference):
            return known[meaning.variable]
        return known["time"] if isinstance(meaning, Time) else meaning

    return formula.expression.evaluate({name: value(formula.meanings[name]) for name in formula.expression.names})
