"""The public surface, and the direction of imports."""

import ast
import graphlib
import importlib
import pkgutil
from pathlib import Path

import twinart as ta

# Released names. Add to them, and never take one away.
PUBLIC = {
    "": "ConvergenceWarning FanBeam Geometry ParallelBeam Result Scan ScanError Step Summary __version__ analysis "
    "blocks kaczmarz load mutual_step noise phantoms reconstruct reconstruct_volume "
    "simd_level simd_levels stopping twin",
    ".analysis": "ErrorSplit error_split iteration_matrix limit spectrum",
    ".blocks": "colour fan part",
    ".noise": "gaussian poisson sigma",
    ".phantoms": "NAMES binary fourphases grains make shepplogan smooth threephases threephasessmooth",
    ".stopping": "CDP Discrepancy GCV Iterate NCP Oracle Rule UPRE",
    ".testing": "Problem angles fan_beams geometries matrices parallel_beams relaxations systems",
}
PACKAGE = Path(ta.__file__).parent


def test_public_names_are_deliberate_and_documented():
    modules = {f".{module.name}" for module in pkgutil.iter_modules(ta.__path__) if not module.name.startswith("_")}
    assert modules | {""} == set(PUBLIC)
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    for suffix, names in PUBLIC.items():
        module = importlib.import_module(f"twinart{suffix}")
        assert sorted(module.__all__) == sorted(names.split())
        for name in set(names.split()) - {"__version__", *ta.phantoms.NAMES}:
            assert getattr(module, name).__doc__ and f"`{name}`" in manual, name


def test_imports_run_one_way():
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = [node.module.partition(".")[0]] if node.module else [alias.name for alias in node.names]
                graph.setdefault(parts[0], set()).update(targets)
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("_solvers") < order.index("_plan") < order.index("_volume") < order.index("_cli")
