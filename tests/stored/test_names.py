"""A program written against a release keeps working: its names, arguments, flags and JSON keys."""

import ast
import io
import json
import subprocess
import tarfile
from pathlib import Path

import griffe
import pytest

from tests.stored import commands
from tests.support import ROOT

RELEASED_COMMITS = ("5952b01",)
PACKAGES = ("app", "db", "drivers", "estimators")
LISTS = sorted(Path(__file__).parent.glob("*/commands.json"))


def assigned(folder):
    """Public module constants and attributes. griffe overlooks those that are bound in tuples."""
    found = set()
    for path in (path for package in PACKAGES for path in (folder / package).rglob("[!_]*.py")):
        module = ".".join(path.relative_to(folder).with_suffix("").parts)
        for node in ast.parse(path.read_bytes()).body:
            for inner in ast.walk(node):
                stored = isinstance(getattr(inner, "ctx", None), ast.Store)
                if isinstance(node, ast.Assign | ast.AnnAssign) and stored and hasattr(inner, "id"):
                    found.add(f"{module}.{inner.id}")
                elif isinstance(node, ast.ImportFrom) and getattr(inner, "asname", None):
                    found.add(f"{module}.{inner.asname}")
                elif isinstance(node, ast.ClassDef) and stored and hasattr(inner, "attr"):
                    found.add(f"{module}.{node.name}.{inner.attr}")
    return {name for name in found if "._" not in name}


def breakages(old, new):
    still = assigned(new)
    constants = {name for name in assigned(old) - still if name.rpartition(".")[2].isupper()}
    found = []
    for package in PACKAGES:
        before, after = (
            griffe.load(package, search_paths=[at], allow_inspection=False, try_relative_path=False)
            for at in (old, new)
        )
        for name in (name for name in constants if name.startswith(f"{package}.")):
            module, _, constant = name.removeprefix(f"{package}.").rpartition(".")
            if constant not in after[module].members:
                found.append(f"{name} was removed")
        found += [
            breakage.explain()
            for breakage in griffe.find_breaking_changes(before, after)
            if breakage.kind != griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE
            and breakage.obj.path not in still
        ]
    return found


@pytest.mark.parametrize("commit", RELEASED_COMMITS)
def test_functions_classes_and_arguments(commit, tmp_path):
    try:
        command = ["git", "-C", ROOT, "archive", commit, *PACKAGES]
        packed = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"the release {commit} is not in this checkout's history")
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    assert breakages(tmp_path, ROOT) == []


def test_a_break_is_noticed(tmp_path):
    for version, source in (("old", "A, B = 1, 2\ndef f(x): ..."), ("new", "A = 1\ndef f(y): ...")):
        for package in PACKAGES:
            (tmp_path / version / package).mkdir(parents=True)
            (tmp_path / version / package / "__init__.py").touch()
        (tmp_path / version / "db" / "some.py").write_text(source, encoding="utf-8")
    told = " ".join(breakages(tmp_path / "old", tmp_path / "new"))
    assert "db.some.B was removed" in told
    assert "Parameter was removed" in told


@pytest.mark.parametrize("path", LISTS, ids=lambda path: path.parent.name)
def test_commands_and_flags(path):
    now = commands.flags()
    for command, released in json.loads(path.read_bytes())["flags"].items():
        assert {flag.rstrip("!") for flag in released} <= {f.rstrip("!") for f in now[command]}, (
            command
        )
        assert {flag for flag in now[command] if flag.endswith("!")} <= set(released), command


def test_json_keys(home):
    now = commands.json_keys(home)
    assert LISTS
    for path in LISTS:
        for query, released in json.loads(path.read_bytes())["json"].items():
            assert set(released) - set(now[query]) == set(), (path.parent.name, query)
