"""Every ordinary form of a file gives the result of a clean one, and an ambiguous one says what to choose."""

import datetime
import os
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import simrtd
from simrtd import DataError, SimrtdWarning
from simrtd._files.table import read_table
from simrtd._files.text import read_text

TIMES = 30 * np.arange(12)
SIGNAL = np.array([0, 0, 2.5, 800.25, 1250.5, 1100, 640.5, 300, 120.5, 30, 4.5, 0])
AREA = np.trapezoid(SIGNAL, TIMES)
MEAN = np.trapezoid(TIMES * SIGNAL, TIMES) / AREA
LATE_EVENING = datetime.datetime(2024, 3, 4, 23, 57, 30)


def rows(pattern):
    lines = []
    for number, (time, value) in enumerate(zip(TIMES.tolist(), SIGNAL.tolist(), strict=True), 1):
        moment = LATE_EVENING + datetime.timedelta(seconds=time)
        days = (moment - datetime.datetime(1899, 12, 30)) / datetime.timedelta(days=1)
        comma = str(value).replace(".", ",")
        german = f"{value:,}".translate(str.maketrans(".,", ",."))
        fields = {"n": number, "t": time, "c": value, "comma": comma, "german": german, "at": moment, "days": days}
        lines.append(pattern.format(**fields, fraction=days % 1, unix=1709596650 + time, m=time // 60, s=time % 60))
    return "\n".join(lines) + "\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="test.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def assert_clean(result):
    assert result.mean_residence_time.item() == pytest.approx(MEAN, rel=1e-6)
    assert result.area.item() == pytest.approx(AREA, rel=1e-6)


FORMS = {
    "no header": rows("{t},{c}"),
    "tabs": "t (s)\tc\n" + rows("{t}\t{comma}"),
    "spaces": "time (s)  dye conc (mg/L)\n" + rows("  {t}   {c}"),
    "spaces and decimal commas": rows("{t} {comma}"),
    "commented header": "# a test\n# t c\n" + rows("{t} {c}"),
    "semicolons": "Zeit [s];Leitwert\n" + rows("{t};{comma};"),
    "declared separator": "sep=|\nt|c\n" + rows("{t}|{c}"),
    "quoted commas": "t,c\n" + rows('{t},"{comma}"'),
    "grouped thousands": "t,c\n" + rows('{t},"{c:,}"'),
    "grouped with points": "t;c\n" + rows("{t};{german}"),
    "titles and units": "Run 4, east basin\nFlow,15.6\nDate,2024-03-04\n\nTime,Dye\ns,mg/L\n" + rows("{t},{c}"),
    "title without header": "Tracer test\n" + rows("{t},{c}"),
    "blank rows and a footer": "t,c\n" + rows("{t},{c}\n,\n") + "Total,4248.75\n",
    "a stray quote": "t,c\n" + rows("{t},{c}").replace("\n90", '\n"2 inch valve\n90'),
    "row counter": "No.,elapsed,c\n" + rows("{n},{t},{c}"),
    "unnamed row counter": rows("{n},{t},{c}"),
    "time last": "c,t (s)\n" + rows("{c},{t}"),
    "empty and steady columns": ",t,unused,c,pump\n" + rows(",{t},NaN,{c},1.5"),
    "repeated rows": "t,c\n" + rows("{t},{c}\n{t},{c}"),
    "latest first": "t,c\n" + "\n".join(rows("{at:%H:%M:%S},{c}").split()[::-1]),
    "clock past midnight": "Time,c\n" + rows("{at:%H:%M:%S},{c}"),
    "twelve hours": "Time,c\n" + rows("{at:%I:%M:%S %p},{c}"),
    "stopwatch": "Time (mm:ss),c\n" + rows("{m}:{s:02},{c}"),
    "iso": "stamp,c\n" + rows("{at:%Y-%m-%dT%H:%M:%S}+01:00,{c}"),
    "comma in the stamp": "Nr;Data i czas;c\n" + rows("{n};{at:%Y-%m-%d %H:%M:%S},5;{comma}"),
    "day first": "when,c\n" + rows("{at:%d/%m/%Y %H:%M:%S},{c}"),
    "month first": "when,c\n" + rows("{at:%m/%d/%y %I:%M:%S %p},{c}"),
    "month by name": "when,c\n" + rows("{at:%d-%b-%Y %H:%M:%S},{c}"),
    "date beside time": "Datum;Uhrzeit;c\n" + rows("{at:%d.%m.%Y};{at:%H:%M:%S};{comma}"),
    "dates among spaces": "Date Time c\n" + rows("{at:%Y-%m-%d %H:%M:%S} {c}"),
    "day fractions": "Day fraction since midnight\tc\n" + rows("{fraction:.10f}\t{c}"),
    "unnamed day fractions": rows("{fraction:.10f}\t{c}"),
    "serial dates": "Time,c\n" + rows("{days:.10f},{c}"),
    "unix times": "time,c\n" + rows("{unix},{c}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_result(saved, form):
    assert_clean(simrtd.analyze(saved(FORMS[form], name="text.xls")))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_keep_the_units(saved, encoding):
    text = ("t (min),Leitfähigkeit [µg/m³]\n" + rows("{t},{c}")).replace("\n", "\r\n")
    result = simrtd.analyze(saved(text, encoding), signal="leitfähigkeit")
    assert_clean(result)
    assert (result.raw_signal.units, result.variance.units) == ("µg/m³", "min^2")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Größe: 25 m³ bei 80 °C", "cp1252"),
        ("Przewodność właściwa", "cp1250"),
        ("Время, концентрация", "cp1251"),
        ("時間と濃度のデータ", "cp932"),
        ("时间,示踪剂浓度", "gbk"),
    ],
)
def test_legacy_code_pages(saved, text, encoding):
    assert read_text(saved(text, encoding), 1000) == text


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Run 1")
    for row in (["East basin"], [], [None, "Time", "Dye (mg/L)"]):
        sheet.append(row)
    for time, value in zip(TIMES.tolist(), SIGNAL.tolist(), strict=True):
        sheet.append([None, LATE_EVENING + datetime.timedelta(seconds=time), value])
    book.save(path := tmp_path / "book.csv")
    assert_clean(simrtd.analyze(path))
    book.copy_worksheet(sheet).title = "Run 2"
    book.save(path)
    with pytest.raises(DataError, match=r"'Run 1', 'Run 2'.*'sheet'"):
        simrtd.analyze(path)
    assert_clean(simrtd.analyze(path, sheet="run 2", time=2, signal=3))


def test_open_document(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    body = rows(f"<table:table-row>{cell.format('{t}')}{cell.format('{c}')}</table:table-row>").replace("\n", "")
    with zipfile.ZipFile(path := tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<office:body><table:table table:name="A">{body}</table:table></office:body>')
    assert_clean(simrtd.analyze(path))


def test_frames_and_arrays():
    stamps = pd.Timestamp(LATE_EVENING) + pd.to_timedelta(TIMES, "s")
    for data in (
        (TIMES, SIGNAL),
        (stamps, SIGNAL.tolist()),
        np.column_stack([TIMES, SIGNAL]),
        pd.DataFrame({"t": TIMES, "c": SIGNAL}),
        pd.DataFrame({"c": SIGNAL}, index=stamps),
        pd.DataFrame({"elapsed": pd.to_timedelta(TIMES, "s"), "c": SIGNAL}),
    ):
        assert_clean(simrtd.analyze(data))


def test_the_last_note_before_the_rise_is_the_injection(saved):
    lines = rows("{fraction:.10f}\t{c}").splitlines()
    text = "\n".join(["Day fraction\tc", "pump on", lines[0], "dye in", *lines[1:8], "lunch", *lines[8:]])
    result = simrtd.analyze(saved(text))
    assert result.mean_residence_time.item() == pytest.approx(MEAN - 30)
    assert "'dye in', line 4" in result.assumptions
    assert "lines 2, 4, 12" in result.assumptions


@pytest.mark.parametrize("start", ["23:58:00", "2024-03-04 23:58", datetime.datetime(2024, 3, 4, 23, 58), "0.5 min"])
def test_start_and_window_are_on_the_files_clock(saved, start):
    text = "when,c\n" + rows("{at},{c}") + "2024-03-05 00:10:00,900\n"
    result = simrtd.analyze(saved(text), start=start, window=(None, "00:03:00"), time_unit="min")
    assert result.mean_residence_time.item() == pytest.approx((MEAN - 30) / 60)


def test_gaps_are_stated_and_a_garbled_number_is_warned_of(saved):
    text = "t,c\n" + rows("{t},{c}").replace("\n30,0.0", "\n10,\n20,1.2.3\n30,0.0")
    with pytest.warns(SimrtdWarning, match=r"'1\.2\.3'.*line 4"):
        result = simrtd.analyze(saved(text))
    assert_clean(result)
    assert "lines 3, 4" in result.assumptions


@pytest.mark.parametrize(
    ("text", "mentions", "option", "mean"),
    [
        ("t,a,b\n0,0,0\n1,2,1\n2,0,1\n3,0,0", "2 'a', 3 'b'.*'signal'", {"signal": "b"}, 1.5),
        (
            "d,c\n01/02/2024,0\n02/02/2024,1\n03/02/2024,1\n04/02/2024,0",
            "'date_order'.*'dmy'",
            {"date_order": "dmy"},
            129600,
        ),
        ("t,c\n0:00,0\n0:10,1\n0:20,1\n0:30,0", "'clock'.*'mm:ss'", {"clock": "mm:ss"}, 15),
        ("t\tc\n0\t0\n1,500\t1\n3,000\t1\n4,500\t0", "'1,500'.*'decimal'", {"decimal": ","}, 2.25),
    ],
)
def test_ambiguity_names_the_choices_and_the_option(saved, text, mentions, option, mean):
    with pytest.raises(DataError, match=mentions):
        simrtd.analyze(saved(text))
    assert simrtd.analyze(saved(text), **option).mean_residence_time.item() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("text", "options", "mentions"),
    [
        ("", {}, "empty"),
        ("t,c\n", {}, "no table of numbers"),
        ("t,c\n" + rows("{t},{comma}"), {}, r"test.csv:2: .*decimal commas"),
        ("t,c\n" + 2 * rows("{t},{c}"), {}, "test.csv:14: the time goes back"),
        ("t,dye\n" + rows("{t},{c}"), {"signal": "dey"}, "Did you mean 'dye'"),
        (rows("{t},{c}"), {"basline": 0}, "Did you mean 'baseline'"),
        (rows("{t},{c}"), {"test": "steps"}, "Did you mean 'step'"),
        (rows("{t},{c}"), {"signal": 0}, "from 1"),
        (rows("{t},{c}"), {"start": 400}, "runs from 0 to 330"),
        (rows("{t},{c}"), {"flow": "2 L/s"}, "'time_unit'"),
        (rows("{t},{c}"), {"flow": 2, "volume": "3 L"}, "'flow' has no unit"),
        ("t (s),c (V)\n" + rows("{t},{c}"), {"amount": "2 g"}, "'calibration'"),
        (rows("{t},5"), {}, "never changes"),
    ],
)
def test_bad_input(saved, text, options, mentions):
    with pytest.raises(DataError, match=mentions):
        simrtd.analyze(saved(text), **options)


def test_only_ordinary_files_of_a_fair_size_are_read(saved, tmp_path):
    for path, mentions in (
        (tmp_path, "directory"),
        (tmp_path / "test.cvs", "no such file"),
        (saved("x" * 99), "limit"),
    ):
        with pytest.raises(DataError, match=mentions):
            read_text(path, 10)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(DataError, match="pipe"):
            simrtd.analyze(tmp_path / "pipe")


def test_a_table_of_names_loses_no_row(saved):
    table = read_table(saved("from, to, rate\ninlet, 1, 0.5\n1, 2, \n2, 3, 1e-3\n3, cell 4, 2\n"))
    assert table.texts(table.column("from")) == ["inlet", "1", "2", "3"]
    np.testing.assert_array_equal(table.numbers(table.column("rate")), [0.5, np.nan, 1e-3, 2])
    table = read_table(saved("from,to,rate\na1,a2,lots\na2,a3,1\na3,a4,2\na4,a5,3\n"))
    with pytest.raises(DataError, match=r"test\.csv:2: 'lots'"):
        table.numbers(2)


def test_a_long_log(saved):
    times = np.arange(100_000) / 100
    text = "t (s);c\n" + "\n".join(f"{t:.2f};{t * np.exp(-t / 40):.5f}" for t in times.tolist()).replace(".", ",")
    assert simrtd.analyze(saved(text)).mean_residence_time.item() == pytest.approx(80, rel=1e-4)
