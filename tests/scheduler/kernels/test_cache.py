"""The kernel cache, and Numba's private names, on a toy kernel in a copy of `kernels/`."""

import json
import os
import re
import resource
import shutil
import sys
import tomllib

import pytest

from dca_scheduler.kernels.sources import LAYERS
from tests.support import ROOT, SIM, run

PACKAGE = ROOT / "service/dca_scheduler"
PRIVATE_NAMES = [
    "_cache",
    "NullCache",
    "load_overload",
    "save_overload",
    "CompileResult",
    "_reduce",
    "_rebuild",
    "_compile_for_args",
    "JITCodeLibrary",
    "_optimize_final_module",
    "_finalize_final_module",
    "_finalized",
    "set_env",
    "_finalize_dynamic_globals",
    "no_cfunc_wrapper",
    "_nrt",
    "meminfo",
    "dumps",
    "refresh",
    "has_dynamic_globals",
]
HEAD = "from dca_scheduler.kernels.jit import *\n"
CALL = (
    "from dca_scheduler.slots.a import f; print(f({}), 'cached' if f.stats.cache_hits else 'new')"
)


def take_away(package, names):
    """To us, a name that we misspell is one that Numba has renamed."""
    path = package / "kernels/insides.py"
    path.write_text(re.sub(rf"\b({'|'.join(names)})\b", r"\1_gone", path.read_text()))


class Toy:
    def __init__(self, root):
        self.root, self.package = root, root / "dca_scheduler"
        shutil.copytree(PACKAGE / "kernels", self.package / "kernels")
        (self.package / "slots").mkdir()
        (self.package / "__init__.py").touch()
        entry = "from .b import g\n@entry_kernel(releases_gil=False)\ndef f(x): return g(x)"
        (self.package / "slots/a.py").write_text(HEAD + entry)

    def call(self, adds=1, argument=0, first="", most_bytes=resource.RLIM_INFINITY, **variables):
        (self.package / "slots/b.py").write_text(f"{HEAD}@inner_loop\ndef g(x): return x + {adds}")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(self.root / "cache")} | variables
        limit = f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, ({most_bytes},) * 2); "
        code = limit + first + CALL.format(argument)
        return run(sys.executable, "-B", "-c", code, cwd=self.root, env=environment).strip()

    def files(self):
        return {path for path in (self.root / "cache").rglob("*") if path.is_file()}


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


@pytest.mark.slow
def test_other_code_is_not_loaded_even_under_the_right_name(toy):
    assert [toy.call(), toy.call()] == ["1 new", "1 cached"]
    (own,) = toy.files()
    for other in ({"adds": 2}, {"argument": 0.5}, {"NUMBA_CPU_NAME": "generic"}):
        before = toy.files()
        assert toy.call(**other).endswith("new")
        (foreign,) = toy.files() - before
        shutil.copy(foreign, own)
        assert toy.call() == "1 new"
    own.write_bytes(own.read_bytes()[:-999] + b"?" + own.read_bytes()[-998:])
    assert [toy.call(), toy.call()] == ["1 new", "1 cached"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "open(b.__file__, 'a').write(' + 1')",
        "import os; os.environ['NUMBA_OPT'] = '0'",
    ],
)
def test_nothing_is_saved_after_a_change_in_mid_run(toy, change):
    first = f"from dca_scheduler.slots import b; {change}; "
    assert (toy.call(first=first), toy.files()) == ("1 new", set())


@pytest.mark.slow
def test_a_write_that_fails_leaves_nothing(toy):
    assert (toy.call(most_bytes=999), toy.files()) == ("1 new", set())


@pytest.mark.slow
def test_numbas_own_locators_cannot_make_it_stale(toy):
    locator = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator"}
    assert [toy.call(adds, **locator) for adds in (1, 2, 2)] == ["1 new", "2 new", "2 cached"]


@pytest.mark.slow
@pytest.mark.parametrize("name", PRIVATE_NAMES)
def test_a_private_name_that_is_gone_means_no_crash(toy, name):
    assert name in (PACKAGE / "kernels/insides.py").read_text()
    take_away(toy.package, [name])
    assert toy.call(1) == "1 new"
    assert not toy.files() or name != "_cache"


@pytest.mark.slow
def test_a_run_without_any_private_name_gives_the_same_figures(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "dca_scheduler")
    take_away(tmp_path / "dca_scheduler", PRIVATE_NAMES)
    command = (*SIM, "run", "paper", "--policy", "qqs", "--uses", 500, "--json")
    variables = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    shown = run(*command, env=os.environ | variables)
    assert json.loads(shown)["users"] == json.loads(run(*command))["users"]
    warned = "import sys; sys.stderr = sys.stdout; import dca_scheduler"
    assert "lacks _cache" in run(sys.executable, "-c", warned, env=os.environ | variables)


def test_only_one_module_reaches_inside_numba():
    reaching = [p.name for p in PACKAGE.rglob("*.py") if "numba.core" in p.read_text()]
    assert reaching == ["insides.py"]


def test_the_digest_follows_the_layers_that_imports_are_held_to():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    held = [tuple(row.split(" | ")) for row in contract["contracts"][0]["layers"]]
    assert held[: -len(LAYERS) - 1 : -1] == [*LAYERS]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "uses"), [("paper", 300), ("nr-stateless", 8), ("nr", 16)])
def test_with_the_compiler_turned_off_a_cell_runs_the_same(server, name, uses):
    def delivered_bits(*flags, **variables):
        command = (*SIM, "run", name, "--uses", uses, "--json", "--antennas", 8, *flags)
        return json.loads(run(*command, env=os.environ | variables))["delivered_bits"]

    compiled_bits = delivered_bits("--server", server.address)
    assert delivered_bits(NUMBA_DISABLE_JIT="1") == pytest.approx(compiled_bits, rel=0.05)
    assert compiled_bits
