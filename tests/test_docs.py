"""Runs the examples in the manual as a reader would, each page in an empty folder, and checks what they print."""

import re
import shlex
import warnings
from pathlib import Path

import pytest
import yaml

import simrtd
from simrtd._cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+(\.\d+)?")


def agree(shown, printed):
    """A number may be shown with fewer digits, and its fifth digit may differ between machines."""
    shown, printed = shown.rstrip(".,"), printed.rstrip(".,")
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return shown == printed
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    return float(printed) == pytest.approx(float(shown), rel=2e-4, abs=0.51 * last_digit)


def check_excerpt(lines, output):
    """Each line must stand in the output, in this order. Where the output's lines break does not matter."""
    printed = output.split()
    for line in lines:
        words = [word for word in line.split() if word != "..."]
        starts = range(len(printed) - len(words) + 1)
        start = next((at for at in starts if all(map(agree, words, printed[at:]))), None)
        assert start is not None, f"{line}\nis not in\n{output}"
        printed = printed[start + len(words) :]


def run_session(text, capsys):
    for step in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, *excerpt = step.splitlines()
        program, *arguments = shlex.split(command.partition(" > ")[0])
        capsys.readouterr()
        assert program == "simrtd" and main(arguments) == 0, command
        check_excerpt(excerpt, capsys.readouterr().out)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("ignore", simrtd.SimrtdWarning)
    names = {"__name__": "example"}
    for language, name, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "console":
            run_session(text, capsys)
        elif name == "fragment":
            assert isinstance(yaml.safe_load(text), dict | list)
        elif name:
            Path(name).write_text(text, encoding="utf-8")
            assert f" {name}" in page.read_text("utf-8").partition(text)[2], "no command uses the file"
        elif language == "yaml":
            assert simrtd.run(yaml.safe_load(text)).data_vars


def test_an_excerpt_that_was_not_printed_is_noticed():
    check_excerpt(["of A 0.749", "...", "of B 1"], "conversion of A  0.74878\nconversion of B  1")
    for wrong in (["of A 0.748"], ["of B 1", "of A 0.749"], ["of C 1"]):
        with pytest.raises(AssertionError):
            check_excerpt(wrong, "conversion of A  0.74878\nconversion of B  1")


def test_the_gallery_has_every_example_with_its_command_and_a_small_picture():
    entries = (ROOT / "docs" / "gallery.md").read_text("utf-8").split("\n### ")[1:]
    names = [re.search(r"Example `(\w+)`", entry)[1] for entry in entries]
    assert sorted(names) == sorted(path.stem for path in (ROOT / "scenarios").glob("*.yaml"))
    for name, entry in zip(names, entries, strict=True):
        assert re.search(rf"^simrtd .* {name}\.yaml ", entry, re.MULTILINE)
        assert f"(images/gallery/{name}.png)" in entry
        assert (ROOT / "docs" / "images" / "gallery" / f"{name}.png").stat().st_size < 40_000


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
