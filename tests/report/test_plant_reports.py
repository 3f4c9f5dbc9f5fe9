"""What is shown of a plant's levels, variables, controllers and transfers."""

from itertools import combinations

import numpy as np
import pytest

import simrtd


@pytest.mark.parametrize("seed", range(4))
def test_links_on_a_flow_sheet_cover_no_label(seed):
    random = np.random.default_rng(seed)
    names = [f"tank{at}" for at in range(3 + 2 * seed)]
    scenario = {
        "feeds": {"feed": {"flow": 1}},
        "compartments": {name: {"type": "cstr", "volume": 1} for name in names},
        "flows": [" -> ".join(["feed", *names[1:], "outlet"]), {"between": names[:2], "rate": 1}],
        "recycles": [{"from": names[-1], "to": names[1], "ratio": 1}],
    }
    links = {f"link_{end}": ("link", random.choice(names, 5)) for end in ("from", "to")}
    links["link_type"] = "link", random.choice(["transfer", "control"], 5)
    links["link_label"] = "link", [f"link {at}" for at in range(5)]
    figure = simrtd.figures(simrtd.run(scenario).drop_vars("E").assign(links))["flow_sheet"]
    figure.canvas.draw()
    texts = figure.axes[0].texts
    assert {text.get_text() for text in texts} >= set(links["link_label"][1])
    assert not any(one.get_window_extent().overlaps(other.get_window_extent()) for one, other in combinations(texts, 2))
