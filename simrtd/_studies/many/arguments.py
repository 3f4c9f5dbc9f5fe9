"""The types of the arguments that the studies of many runs share."""

import os
from collections.abc import Mapping
from typing import Any, SupportsFloat

from simrtd._scenario.loading import Scenario

# A file, a mapping with the same keys, or what `load` returns.
ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario
# A number, a pint quantity, or text such as "25 m^3".
Amount = SupportsFloat | str
ParameterValues = Mapping[str, Amount]
