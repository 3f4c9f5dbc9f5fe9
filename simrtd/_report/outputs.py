"""The files that `--out` holds."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import xarray as xr

from simrtd._progress import advance
from simrtd._report.figures import figures
from simrtd._report.folder import DATASET, PAGE, replacing
from simrtd._report.formats.csv import as_csv
from simrtd._report.formats.html import as_html
from simrtd._report.formats.netcdf import as_netcdf
from simrtd._report.key_numbers import key_numbers
from simrtd._report.kinds import function_in, kind_of, report_of
from simrtd._report.plotting.style import as_png


def write_outputs(result: xr.Dataset, folder: Path, inputs: Iterable[Path]) -> list[str]:
    """Write the dataset, tables, figures and page in place of any earlier ones, and give their names."""
    with replacing(folder, inputs) as stage:
        advance("Writing files", 0.0)
        (stage / DATASET).write_bytes(as_netcdf(result))
        for name, table in as_csv(result):
            (stage / f"{name}.csv").write_bytes(table)
        for name, picture in _pictures(result, "Drawing the figures"):
            (stage / f"{name}.png").write_bytes(picture)
        if module := kind_of(result).files:
            for name, text in function_in(module, "texts")(result).items():
                (stage / name).write_bytes(text.encode("utf-8", "replace"))
        (stage / PAGE).write_bytes(report_page(result))
        return sorted(path.name for path in stage.iterdir())


def report_page(result: xr.Dataset) -> bytes:
    """The contents of report.html. Its figures are drawn without the title, which heads the page."""
    pictures = dict(_pictures(result.assign_attrs(title=""), "Writing the report"))
    page = as_html(report_of(result), key_numbers(result), pictures, str(result.attrs.get("scenario", "")))
    return page.encode("utf-8", "replace")


def _pictures(result: xr.Dataset, task: str) -> Iterator[tuple[str, bytes]]:
    drawn = figures(result)
    for done, (name, figure) in enumerate(drawn.items()):
        advance(task, done / len(drawn))
        yield name, as_png(figure)
