"""The files that `--out` holds."""

from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from simrtd._progress import advance
from simrtd._report.figures import figures
from simrtd._report.folder import DATASET, PAGE, replacing
from simrtd._report.formats.csv import as_csv
from simrtd._report.formats.html import as_html
from simrtd._report.formats.netcdf import as_netcdf
from simrtd._report.kinds import function_in, kind_of, report_of
from simrtd._report.plotting.style import as_png


def write_outputs(result: xr.Dataset, folder: Path, inputs: Iterable[Path]) -> list[str]:
    """Write the dataset, tables, figures and page in place of any earlier ones, and give their names."""
    with replacing(folder, inputs) as stage:
        advance("Writing files", 0.0)
        (stage / DATASET).write_bytes(as_netcdf(result))
        for name, table in as_csv(result):
            (stage / f"{name}.csv").write_bytes(table)
        drawn, pictures = figures(result), {}
        for done, (name, figure) in enumerate(drawn.items(), 1):
            advance("Writing files", done / (len(drawn) + 1))
            pictures[name] = as_png(figure)
            (stage / f"{name}.png").write_bytes(pictures[name])
        texts = function_in(module, "texts")(result) if (module := kind_of(result).files) else {}
        page = as_html(report_of(result), pictures, str(result.attrs.get("scenario", "")))
        for name, text in (texts | {PAGE: page}).items():
            (stage / name).write_bytes(text.encode("utf-8", "replace"))
        return sorted(path.name for path in stage.iterdir())
