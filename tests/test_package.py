"""The public surface, and the direction of imports."""

import ast
import graphlib
import importlib
import importlib.util
import pkgutil
import re
from pathlib import Path

import twinart as ta

# Released names. Add to them, and never take one away.
PUBLIC = {
    "": "ConeBeam ConvergenceWarning FanBeam Geometry ParallelBeam Result Scan ScanError Step Summary VectorBeam "
    "__version__ analysis blocks cgls kaczmarz load mutual_step noise phantoms reconstruct reconstruct_volume "
    "Protocol preprocess column_action problems simd_level simd_levels sirt stopping twin",
    ".analysis": "ErrorSplit error_split iteration_matrix limit spectrum",
    ".blocks": "colour fan part",
    ".noise": "gaussian poisson sigma",
    ".phantoms": "NAMES binary fourphases grains make shepplogan smooth threephases threephasessmooth",
    ".preprocess": "find_center normalize remove_stripes remove_zingers retrieve_phase",
    ".problems": "Problem paper seismic",
    ".stopping": "CDP Discrepancy GCV HeldOut Iterate NCP Oracle Residual Rule UPRE",
    ".testing": "Problem angles cone_beams fan_beams geometries matrices parallel_beams relaxations systems "
    "vector_beams",
}
PACKAGE = Path(ta.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}


def test_public_names_are_deliberate_and_documented():
    modules = {f".{module.name}" for module in pkgutil.iter_modules(ta.__path__) if not module.name.startswith("_")}
    assert modules | {""} == set(PUBLIC)
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    for suffix, names in PUBLIC.items():
        module = importlib.import_module(f"twinart{suffix}")
        assert sorted(module.__all__) == sorted(names.split())
        for name in set(names.split()) - {"__version__", *ta.phantoms.NAMES}:
            assert getattr(module, name).__doc__ and f"`{name}`" in manual, name


def imported(name, tree):
    """The modules of the package that a module imports, wherever it does so."""
    package = name if (PACKAGE.parent / name.replace(".", "/")).is_dir() else name.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (full if (full := f"{base}.{alias.name}") in MODULES else base for alias in node.names)


def test_imports_run_one_way():
    graph = {name: set(imported(name, tree)) - {"twinart"} for name, tree in MODULES.items()}
    graphlib.TopologicalSorter(graph).prepare()
    layers = [
        "_support",
        "_io",
        "_operators",
        "_solvers",
        "_prepare",
        "_calibrate",
        "_misfit",
        "_scan",
        "_knowledge",
        "_plan",
        "_run",
        "_reproduce",
        "_cli",
    ]
    rank = {name: layers.index(part) for name in MODULES for part in name.split(".")[1:2] if part in layers}
    assert [(name, other) for name in rank for other in graph[name] if rank.get(other, -1) > rank[name]] == []


def test_no_module_reaches_into_another():
    for name, tree in MODULES.items():
        attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)} | {"_getframe"}
        own |= {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
        used = {node.attr for node in attributes}
        used |= {a.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for a in node.names} - {"_core"}
        assert {word for word in used - own if re.match("_[^_]", word)} == set(), name


def test_only_operators_and_entry_points_ask_for_a_kind():
    asking = re.compile(r"isinstance\(.*\b(Geometry|\w*Beam|Cone|Fan|Parallel|Matrix|Operator)\b")
    askers = {name for name, tree in MODULES.items() if "._operators" not in name and asking.search(ast.unparse(tree))}
    assert askers == {"twinart.blocks", "twinart._scan.scan"}


def test_only_operators_count_the_axes_of_their_data():
    counting = re.compile(r"len\([\w.]*data_shape\)")
    assert [
        name for name, tree in MODULES.items() if "._operators" not in name and counting.search(ast.unparse(tree))
    ] == []


def test_the_modules_of_a_rust_kernel_import_one_way():
    for folder in filter(Path.is_dir, (Path(__file__).parents[1] / "rust/twinart/src/kernels").iterdir()):
        texts = {path.stem: path.read_text("utf-8") for path in folder.glob("*.rs") if path.stem != "mod"}
        graph = {
            name: {word for use in re.findall(r"^use super::(.*);", text, re.M) for word in re.findall(r"\w+", use)}
            for name, text in texts.items()
        }
        assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(texts) > 0
