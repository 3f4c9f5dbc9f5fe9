"""What can be read from a state besides the concentrations: how the plant is being operated."""

from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._system.formulation.form import Form


class Operation(NamedTuple):
    """The last axis is for the variables, the controllers, the levels, the feeds or the locations."""

    variables: Array
    measures: Array
    setpoints: Array
    volumes: Array
    feed_flows: Array
    flows: Array


def split_operation(form: Form, values: Array) -> Operation:
    """From the Balance's expression `operation`."""
    controllers = len(form.controllers)
    ends = np.cumsum([len(form.variables), controllers, controllers, len(form.levels), form.topology.feeds])
    return Operation(*np.split(values, ends, axis=-1))
