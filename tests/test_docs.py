"""Run the examples of README.md and docs/*.md, each page in order in a scratch folder, and the doctests.

- A `python` block is run, and later blocks see its names. One with `>>>` is a doctest.
- A block whose first line is a comment that names a file, as in `# young.py`, is saved under that name.
  If that is `test_*.py`, its tests are called.
- In a shell block or a plain one, each command that calls `pastream` is run and must succeed. After a
  command with the prompt `$ `, every line shown must be a line of its output; `...` stands for any text.
- A comment that starts with `# slow` or `# needs` exempts its command, or as a block's first line the whole
  block. So do network addresses and `tail -f`. An exempt example is still checked for syntax and flags.
- `--follow` is left out, so that the command ends.
- The folder starts with the logs that `write_sample_logs` makes.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import typer.main
from markdown_it import MarkdownIt

import pastream
from pastream._cli.app import app
from pastream._cli.demo import demo
from tests import reference
from tests.exports import write_exports
from tests.graphs import ageing_log
from tests.live.processes import Command

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

SHELLS = {"", "sh", "bash", "shell", "console"}
EXEMPT = re.compile(r"#\s*(slow|needs)\b", re.IGNORECASE)
ENDLESS_OR_REMOTE = re.compile(r"\btail -[fF]|\b(kafka|rediss?|tcp|tls|https?)://")
CALL = re.compile(r"(?:^|\|\s*)(?:\w+=\S*\s+)*pastream\s+(.*)")
SHELL_SYNTAX = re.compile(r"[|<>&;$`*?~(]")
FILE_NAME = re.compile(r"# ([\w./-]+\.(?:py|toml|csv))\n")


def write_sample_logs():
    edges = pastream.simulate(vertices=2000, m=3, delta=0.1, beta=0.1, tau=1000, seed=1).tolist()
    Path("edges.csv").write_text("source,target\n" + "".join(f"{a},{b}\n" for a, b in edges))
    messages = np.char.add("user", ageing_log(3000).astype(str)).astype(object)
    messages[6000:6400:10, 1], messages[8600:8900:8, 1] = "user500", "newcomer"
    rows = (f"{a},{b},{1_700_000_000 + 60 * row}\n" for row, (a, b) in enumerate(messages))
    Path("messages.csv").write_text("from,to,time\n" + "".join(rows))
    demo(output=Path("store.csv"))
    write_exports()
    Path("good.txt").write_text("new-hit\n")
    Path("citations.txt").write_text("".join(f"{a}\t{b}\n" for a, b in edges))
    Path("dates.txt").write_text(
        "".join(f"{paper}\t{1990 + paper // 80}-01-01\n" for paper in range(1, 2001))
    )


def commands(block):
    """Each command of a shell block, with the lines of output shown after it."""
    lines, found = block.replace("\\\n", " ").replace(".venv/bin/", "").splitlines(), []
    prompted = any(line.startswith("$ ") for line in lines)
    for line in lines:
        if line.startswith("$ ") or not prompted:
            found.append((line.removeprefix("$ "), []))
        elif found and line.strip():
            found[-1][1].append(line.rstrip())
    return found


def check_flags(arguments):
    words = shlex.split(arguments, comments=True)
    name, *rest = takewhile(lambda word: not re.match(r"\d?[|<>&]", word), words)
    typer.main.get_command(app).commands[name].make_context(name, rest)


def output_of(command):
    words = shlex.split(command, comments=True)
    if words[0] == "pastream" and not SHELL_SYNTAX.search(command):  # Forked, which saves a second.
        with tempfile.TemporaryDirectory() as folder:
            done = Command(Path(folder), 0, words[1:], cwd=Path.cwd()).finish()
            return done.stdout + done.stderr
    script = f'pastream() {{ {shlex.quote(sys.executable)} -m pastream "$@"; }}\n{command}'
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", script],
        stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False,
    )  # fmt: skip
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


def run_shell(block):
    for command, shown in commands(block):
        call = CALL.search(command)
        if call is None:
            continue
        if EXEMPT.match(block) or EXEMPT.search(command) or ENDLESS_OR_REMOTE.search(command):
            check_flags(call[1])
            continue
        output = output_of(command.replace(" --follow", ""))
        for line in shown:
            pattern = ".*".join(map(re.escape, line.split("...")))
            assert re.search(f"^{pattern} *$", output, re.MULTILINE), f"{command}\nlacks {line!r}:\n{output}"


def run_python(block, place, names):
    if block.startswith(">>>"):
        test = doctest.DocTestParser().get_doctest(block, names, place, place, 0)
        assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed
        names.update(test.globs)
        return
    code = compile(block, place, "exec")
    if not (EXEMPT.match(block) or ENDLESS_OR_REMOTE.search(block)):
        exec(code, names)


def run_page(text, title, monkeypatch):
    module = ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for token in MarkdownIt().parse(text):
        if token.type != "fence":
            continue
        block, file = token.content, FILE_NAME.match(token.content)
        if file:
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(block, encoding="utf-8")
        if token.info in ("python", "pycon"):
            run_python(block, f"{title}, block at line {token.map[0] + 1}", vars(module))
            if file and Path(file[1]).name.startswith("test_"):
                for name in re.findall(r"^def (test_\w+)", block, re.MULTILINE):
                    getattr(module, name)()
        elif token.info in SHELLS and not file:
            run_shell(block)


@pytest.fixture(scope="session")
def sample_logs(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("logs")):
        write_sample_logs()
    return folder


@pytest.fixture
def scratch(tmp_path, monkeypatch, sample_logs):
    shutil.copytree(sample_logs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    # A reader's own settings, such as a webhook, must not receive the examples' alerts.
    for name in [name for name in os.environ if name.startswith("PASTREAM_")]:
        monkeypatch.delenv(name)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_work(page, monkeypatch):
    run_page(page.read_text(encoding="utf-8"), page.name, monkeypatch)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize(
    ("example", "complaint"),
    [
        ("```python\nimport pastream\npastream.detcet\n```", "detcet"),
        ("```python\n>>> 1 + 1\n3\n```", "failed"),
        ("```python\n# test_it.py\ndef test_it():\n    raise ValueError('called')\n```", "called"),
        ("```sh\npastream detcet \\\n  edges.csv | cat\n```", "detcet"),
        ("```\n$ pastream --help\nNot what it prints\n```", "lacks"),
        ("```sh\npastream watch edges.csv --follow --sate state\n```", "sate"),
    ],
)
def test_a_wrong_example_is_caught(example, complaint, monkeypatch):
    with pytest.raises(Exception, match=complaint):
        run_page(example, "example", monkeypatch)


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("plugins/*/README.md")], ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    tokens = [
        child
        for token in MarkdownIt().parse(page.read_text(encoding="utf-8"))
        for child in token.children or []
    ]
    links = {token.attrGet("href") or token.attrGet("src") or "" for token in tokens}
    for path, _, anchor in (link.partition("#") for link in links if link and "://" not in link):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_reference_is_that_of_the_code():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.render(), "run make reference"


def modules_with_doctests():
    sources = sorted((ROOT / "pastream").rglob("*.py"))
    return [
        ".".join(source.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for source in sources
        if ">>> " in source.read_text(encoding="utf-8")
    ]


@pytest.mark.parametrize("name", modules_with_doctests())
def test_the_doctests_pass(name):
    failed, attempted = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS)
    assert attempted
    assert not failed


@pytest.mark.parametrize(
    ("record", "page"),
    [
        (pastream.Result, "results.md"),
        (pastream.Finding, "results.md"),
        (pastream.Episode, "results.md"),
        (pastream.Ring, "results.md"),
        (pastream.Account, "results.md"),
        (pastream.Alert, "watch.md"),
        (pastream.Evaluation, "evaluate.md"),
        (pastream.TriedSetting, "evaluate.md"),
        (pastream.CatchRate, "evaluate.md"),
        (pastream.PowerResult, "paper-test.md"),
    ],
)
def test_every_json_key_is_documented(record, page):
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs" / page).read_text(encoding="utf-8")))
    assert set(record.model_fields) - documented == set()
