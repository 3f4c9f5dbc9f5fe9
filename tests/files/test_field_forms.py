"""Clocks, headings and file names as loggers and people in the field write them."""

import datetime
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest

import simrtd
from simrtd import DataError, SimrtdWarning
from simrtd._cli import main
from simrtd._files.headings import stem, unit_in

TIMES = 600 * np.arange(12)
SIGNAL = np.array([0, 0, 2.5, 8.25, 12.5, 11, 6.5, 3, 1.25, 0.5, 0.25, 0])
AREA = np.trapezoid(SIGNAL, TIMES)
MEAN = np.trapezoid(TIMES * SIGNAL, TIMES) / AREA
EVENING = datetime.datetime(2024, 3, 31, 23, 10)


def rows(pattern, begins=EVENING):
    samples = zip(TIMES.tolist(), SIGNAL.tolist(), strict=True)
    lines = [pattern.format(t=t, c=c, late=t + 300, at=begins + datetime.timedelta(seconds=t)) for t, c in samples]
    return "\n".join(lines) + "\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="test.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def mean_of(data, **options):
    return simrtd.analyze(data, **options).mean_residence_time.item()


CLOCKS = {
    "a constant stamp first": "visit,read,c\n" + rows("2024-03-31 08:40,{at},{c}"),
    "a constant clock first": "began,read,c\n" + rows("08:40:00,{at:%H:%M:%S},{c}"),
    "the first day's date on every row": "date,time,c\n" + rows("2024-03-31,{at:%H:%M:%S},{c}"),
    "a date apart from the clock": "date,site,time,c\n" + rows("2024-03-31,weir,{at:%H:%M:%S},{c}"),
    "colons, year first": rows("{at:%y:%m:%d %H:%M:%S} {c}"),
    "colons, day first, with headings": "date time c\n" + rows("{at:%d:%m:%y %H:%M:%S} {c}"),
    "colons, as cameras write": "when,c\n" + rows("{at:%Y:%m:%d %H:%M:%S},{c}"),
    "colons in two columns": "date\ttime\tc\n" + rows("{at:%y:%m:%d}\t{at:%H:%M:%S}\t{c}"),
    "a clock beside another": rows("{at:%H:%M:%S} {at:%H:%M:%S} {c}"),
    "a date only after midnight": "when,c\n" + rows("{at},{c}").replace("2024-03-31 ", ""),
}


@pytest.mark.parametrize("form", CLOCKS)
def test_a_clock_is_read(saved, form):
    assert mean_of(saved(CLOCKS[form])) == pytest.approx(MEAN)


@pytest.mark.parametrize("number_format", ["hh:mm", "hh:mm:ss", "[h]:mm:ss"])
@pytest.mark.parametrize("first_day", [0.0, 23 / 24, 1.95])
def test_a_workbooks_times_run_past_midnight(tmp_path, number_format, first_day):
    book = openpyxl.Workbook()
    book.active.append(["time", "c"])
    for row, (time, value) in enumerate(zip(TIMES.tolist(), SIGNAL.tolist(), strict=True), 2):
        book.active.append([first_day + time / 86400, value])
        book.active.cell(row, 1).number_format = number_format
    book.save(path := tmp_path / "book.xlsx")
    assert mean_of(path) == pytest.approx(MEAN, rel=1e-6)
    assert mean_of(pd.read_excel(path, engine="openpyxl")) == pytest.approx(MEAN, rel=1e-6)


def test_clock_times_that_pandas_dated_run_past_midnight():
    stamps = pd.to_datetime(rows("{at:%H:%M}").split(), format="%H:%M")
    assert mean_of((stamps, SIGNAL)) == pytest.approx(MEAN)


def test_a_time_of_day_lies_on_the_day_that_has_samples(saved):
    morning = datetime.datetime(2024, 4, 1, 9)
    text = "when,c\n2024-03-31 07:00:00,0\n2024-03-31 07:01:00,0\n" + rows("{at},{c}", morning)
    assert mean_of(saved(text), window=("09:00", "11:00")) == pytest.approx(MEAN)
    assert mean_of(saved(text), window=("09:00", None)) == pytest.approx(MEAN)
    assert mean_of(saved(text), start="09:10") == pytest.approx(MEAN - 600)
    text += rows("{at},{c}", morning + datetime.timedelta(days=1, minutes=10))
    with pytest.warns(SimrtdWarning, match="'window' fits 2 days.*2024-04-01 09:00"):
        assert mean_of(saved(text), window=("09:00", "11:00")) == pytest.approx(MEAN)
    assert mean_of(saved(text), window=("09:00", "11:00"), start="2024-04-02 09:00") == pytest.approx(MEAN + 600)


@pytest.mark.parametrize("start", [0.6667, 0.6666, 0.667, "40 min"])
@pytest.mark.parametrize("first", [0, 28])
def test_a_rounded_start_keeps_its_sample(start, first):
    ages = np.arange(30) / 10
    signal = np.append(first, 20 * np.exp(-ages[:-1] / 0.3))
    result = simrtd.analyze((2 / 3 + ages, signal), time_unit="h", start=start, window=(0.6667, None))
    assert result.area.item() == pytest.approx(np.trapezoid(signal, ages))


def test_the_area_follows_a_start_between_samples_smoothly():
    data = [-2, -1, 0, 1, 2, 3, 4], [0, 0, 0, 8, 4, 2, 0]
    areas = [simrtd.analyze(data, start=start).area.item() for start in (0, 0.1, 0.5)]
    assert areas == pytest.approx([14, 14 - 0.04, 14 - 1])


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("mS/cm", "", "mS/cm"),
        ("µg/L", "", "µg/L"),
        ("ppb", "", "ppb"),
        ("min", "", "min"),
        ("m3/h", "", "m3/h"),
        ("EC µS/cm", "EC", "µS/cm"),
        ("Cond.mS/cm", "Cond", "mS/cm"),
        ("EC25-umhos/cm", "EC25", "umhos/cm"),
        ("t/min", "t", "min"),
        ("V/mL", "V", "mL"),
        ("Cl/ppm", "Cl", "ppm"),
        ("c/mg/L", "c", "mg/L"),
        ("dye_mg_per_L", "dye", "mg/L"),
        ("Salt, mg/L (probe no: 42)", "Salt", "mg/L"),
        ("Low Range, µS/cm (LGR S/N: 20481, SEN S/N: 20481)", "Low Range", "µS/cm"),
        ("Salt (mg/L) #4211", "Salt", "mg/L"),
        ("Salt mg/L SN 77-A1", "Salt", "mg/L"),
        ("Salt (S/N 4211)", "Salt", None),
        ("濃度（ｍｇ／Ｌ）", "濃度", "mg/L"),
        ("濃度【㎎/L】", "濃度", "mg/L"),
        ("Turbidity (FNU)", "Turbidity", "FNU"),
        ("Cl", "Cl", None),
        ("UV", "UV", None),
    ],
)
def test_a_heading_is_a_name_and_a_unit(heading, name, unit):
    assert (stem(heading), unit_in(heading)) == (name, unit)


@pytest.mark.parametrize(
    "head",
    [
        "s,mg/L",
        "sec,mg/L",
        "s,mg/L\ntime,dye",
        "[s],[mg/L]\nt,C",
        ",mg/L\nt (s),dye",
        "Run 4\n時間（秒），濃度（mg/L）",
    ],
)
def test_units_are_found_wherever_they_stand(saved, head):
    body = rows("{t}，{c}" if "，" in head else "{t},{c}")
    result = simrtd.analyze(saved(f"{head}\n{body}"), flow="1 L/s", amount=f"{AREA} mg")
    assert (result.recovery.item(), result.mean_residence_time.units) == (pytest.approx(1), "s")


@pytest.mark.parametrize(
    ("head", "row", "salt"),
    [
        ("Dye,,Salt,\ns,AU,s,mS/cm", "{t},{c},{late},{c}", "Salt"),
        ("Dye,,,Salt,\ntime (s),AU,,time (s),mS/cm", "{t},{c},,{late},{c}", "Salt"),
        ("Dye,Dye,Salt,Salt\ntime (s),value (AU),time (s),value (mS/cm)", "{t},{c},{late},{c}", "Salt"),
        ("Dye,,Salt,\ntime,value,time,value\ns,AU,s,mS/cm", "{t},{c},{late},{c}", "Salt value"),
        (",Dye,,Salt\ns,AU,s,mS/cm", "{t},{c},{late},{c}", "Salt"),
        ("Dye,,Salt,,remark\ntime (s),AU,since,mS/cm,", "{t},{c},{late},{c},ok", "Salt"),
        ("t1 (s),dye (AU),t2 (s),salt (mS/cm)", "{t},{c},{late},{c}", "salt"),
        ("dye time (s),dye (AU),salt time (s),salt (mS/cm)", "{t},{c},{late},{c}", "salt"),
    ],
)
def test_each_channel_keeps_its_own_clock(saved, head, row, salt):
    longer = "".join(row.replace("{t},{c}", ",").format(late=7500 + step, c=0) + "\n" for step in range(6))
    path = saved(f"{head}\n{rows(row)}{longer}")
    result = simrtd.analyze(path, signal=salt)
    assert (result.mean_residence_time.item(), result.raw_signal.units) == (pytest.approx(MEAN + 300), "mS/cm")
    assert simrtd.analyze(path, signal=[2, salt]).mean_residence_time.values == pytest.approx([MEAN, MEAN + 300])


def test_channels_may_count_in_different_units():
    frame = pd.DataFrame({"t (s)": TIMES, "a": SIGNAL, "t (min)": TIMES / 60 + 1, "b": SIGNAL})
    result = simrtd.analyze(frame, signal=["a", "b"], start=600)
    assert result.mean_residence_time.values == pytest.approx([MEAN - 600, MEAN - 540])


@pytest.mark.parametrize(
    ("label", "wanted"), [("b", "B"), ("2", 2), ("2.0", 2), ("2024-04-01", datetime.date(2024, 4, 1))]
)
@pytest.mark.parametrize("merged", [False, True])
def test_one_of_several_stacked_runs(saved, label, wanted, merged):
    runs = {"2024-03-31" if "-" in label else "a" if label == "b" else "1": "{t},{c}", label: "{late},{c}"}
    text = "run,t (s),c\n" + "".join(
        name + rows(f"{'' if merged else name},{row}").removeprefix(name) for name, row in runs.items()
    )
    with pytest.raises(DataError, match=r"goes back.*'rows'"):
        simrtd.analyze(saved(text), signal="c")
    assert mean_of(saved(text), rows={"run": wanted}) == pytest.approx(MEAN + 300)
    with pytest.raises(DataError, match="no row has 'z' under 'run'"):
        simrtd.analyze(saved(text), rows={"run": "z"})


def test_probes_that_take_turns_are_not_averaged_in_silence(saved):
    path = saved("t (s),probe,c\n" + rows("{t},top,{c}\n{t},bottom,0"))
    with pytest.warns(SimrtdWarning, match="'top', 'bottom'.*'rows'"):
        simrtd.analyze(path)
    assert simrtd.analyze(path, rows={"probe": "top"}).area.item() == pytest.approx(AREA)


@pytest.mark.parametrize(
    ("stored", "typed"),
    [
        (unicodedata.normalize("NFD", "Kläranlage"), "Kläranlage"),
        ("Kläranlage", unicodedata.normalize("NFD", "Kläranlage")),
        ("試験\u30001", "試験\u30001"),
        ("試験\u30001", "試験 1"),
    ],
)
def test_a_file_is_found_however_its_name_is_encoded(tmp_path, stored, typed):
    (folder := tmp_path / stored).mkdir()
    (folder / f"{stored}.csv").write_text("t,c\n" + rows("{t},{c}"))
    block = "compartments: {a: {type: cstr, volume: 100}}\nflows: [inlet -> a -> outlet]"
    (folder / f"{stored}.block").write_text(block)
    (folder / f"{stored}.yaml").write_text(
        "feeds: {feed: {flow: 1}}\nflows: [feed -> a -> b -> outlet]\nstudies: {rtd: {}}\n"
        f"compartments: {{a: {{type: measured, file: '{typed}.csv'}}, b: {{type: '{typed}.block'}}}}",
        encoding="utf-8",
    )
    assert mean_of(tmp_path / typed / f"{typed}.csv") == pytest.approx(MEAN)
    assert simrtd.run(tmp_path / typed / f"{typed}.yaml").mean_residence_time == pytest.approx(MEAN + 100)
    assert main(["check", str(tmp_path / typed / f"{typed}.yaml")]) == 0
