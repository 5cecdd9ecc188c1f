"""Installs each client package outside the checkout, as a stranger would, and runs its README's example."""

import re
import shutil
import sys

import pytest

from support import ROOT, TOKEN, run


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of the clients as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(ROOT / "clients", folder / "clients", ignore=shutil.ignore_patterns("__pycache__"))
    author = ["-c", "user.name=linmon", "-c", "user.email=linmon@localhost", "-c", "commit.gpgsign=false"]
    for command in [["init", "--initial-branch=main"], ["add", "--all"], ["commit", "--message=linmon"]]:
        run("git", *author, *command, cwd=folder)
    return folder


def readme_example(language, linmon):
    readme = (ROOT / "clients" / language / "README.md").read_text()
    source = re.search(rf"```{language}\n(.*?)```", readme, re.DOTALL)[1]
    return source.replace("http://127.0.0.1:9464", linmon.url)


def pip(command, *arguments):
    run(sys.executable, "-m", "pip", command, "--no-index", "--no-build-isolation", *arguments)


@pytest.mark.parametrize("source", ["git", "wheel"])
def test_the_python_package(linmon, repository, tmp_path, source):
    package = f"git+file://{repository}#subdirectory=clients/python"
    if source == "wheel":
        pip("wheel", "--wheel-dir", tmp_path, repository / "clients/python")
        [package] = tmp_path.glob("*.whl")
    pip("install", "--target", tmp_path / "site", package)
    assert (tmp_path / "site/linmon/py.typed").exists()

    # With -S, Python has only its standard library and that folder.
    env = {"PYTHONPATH": str(tmp_path / "site"), "LINMON_TOKEN": TOKEN}
    example = readme_example("python", linmon)
    assert run(sys.executable, "-S", "-c", example, env=env, cwd=tmp_path) == "linearizable\n"


def test_the_go_package(linmon, repository, tmp_path):
    # Go fetches only from a host. Git is told that this one is the folder, and may reach nothing but files.
    env = {
        "GIT_CONFIG_COUNT": "3",
        "GIT_CONFIG_KEY_0": f"url.file://{repository}.insteadOf",
        "GIT_CONFIG_VALUE_0": "https://git.invalid/linmon",
        "GIT_CONFIG_KEY_1": "protocol.allow",
        "GIT_CONFIG_VALUE_1": "never",
        "GIT_CONFIG_KEY_2": "protocol.file.allow",
        "GIT_CONFIG_VALUE_2": "always",
        "GOPRIVATE": "git.invalid",
        "GOMODCACHE": str(tmp_path / "modules"),
        "GOFLAGS": "-modcacherw -buildvcs=false",
        "LINMON_TOKEN": TOKEN,
    }
    project = tmp_path / "project"
    project.mkdir()
    (project / "main.go").write_text(readme_example("go", linmon))
    replacement = "linmon=git.invalid/linmon.git/clients/go@main"
    for command in [["init", "example"], ["edit", "-replace", replacement], ["tidy"]]:
        run("go", "mod", *command, env=env, cwd=project)
    assert run("go", "run", ".", env=env, cwd=project) == "linearizable\n"
