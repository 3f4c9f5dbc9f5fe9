"""The files that `--out` holds."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from simrtd._progress import advance
from simrtd._report.contents import title_of
from simrtd._report.estimates import fitted_scenarios
from simrtd._report.figures import figures
from simrtd._report.folder import DATASET, PAGE, replacing
from simrtd._report.formats.csv import as_csv
from simrtd._report.formats.html import as_html
from simrtd._report.formats.netcdf import as_netcdf
from simrtd._report.key_numbers import key_numbers
from simrtd._report.kinds import report_of
from simrtd._report.plotting.pictures import as_png, pixels_of, under_title


def write_outputs(result: xr.Dataset, folder: Path, inputs: Iterable[Path]) -> list[str]:
    """Write the dataset, tables, figures and page in place of any earlier ones, and give their names."""
    with replacing(folder, inputs) as stage:
        advance("Writing files", 0.0)
        (stage / DATASET).write_bytes(as_netcdf(result))
        for name, table in as_csv(result):
            (stage / f"{name}.csv").write_bytes(table)
        pictures = {}
        for name, pixels in _drawn_without_title(result):
            pictures[name] = as_png(pixels)
            (stage / f"{name}.png").write_bytes(as_png(under_title(pixels, title_of(result))))
        for name, text in fitted_scenarios(result).items():
            (stage / name).write_bytes(text.encode("utf-8", "replace"))
        (stage / PAGE).write_bytes(_page(result, pictures))
        return sorted(path.name for path in stage.iterdir())


def report_page(result: xr.Dataset) -> bytes:
    """The contents of report.html."""
    return _page(result, {name: as_png(pixels) for name, pixels in _drawn_without_title(result)})


def _page(result: xr.Dataset, pictures: dict[str, bytes]) -> bytes:
    page = as_html(report_of(result), key_numbers(result), pictures, str(result.attrs.get("scenario", "")))
    return page.encode("utf-8", "replace")


def _drawn_without_title(result: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """As the page shows them, which the title heads. A picture in a file of its own gets the title put above it."""
    drawn = figures(result.assign_attrs(title=""))
    for done, (name, figure) in enumerate(drawn.items()):
        advance("Drawing the figures", done / len(drawn))
        yield name, pixels_of(figure)
