"""Odd input gives a finite answer or a clear error. A Rust panic is no Exception, so it would fail these tests."""

import contextlib
import dis
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from defects import quietly
from formats import FORMATS
from helpers import as_counts, error, simulate
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import twinart as ta
from twinart import testing

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DTYPES = st.sampled_from(["f8", "f4", ">f4", ">f8", "f2", "g", "i1", ">i4", "u8", "?", "c16", "U1", "O"])
NUMBERS = st.sampled_from([1, 0, -1, 0.5, 3, 1e30, -1e30, 1e-30, 1e300, 1e-300, np.nan, np.inf])
ODDITIES = NUMBERS | st.sampled_from([None, "one", 2**70, True, [], 1j])
SOLVERS = [ta.kaczmarz, ta.twin, ta.mutual_step]


@st.composite
def arrays(draw, shape=None):
    """Mostly of the shape given, in any dtype, at any scale, and sometimes with one odd entry."""
    if shape is None or draw(st.integers(0, 5)) == 5:
        shape = draw(hnp.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3))
    with np.errstate(all="ignore"):
        array = np.array(np.random.default_rng(draw(st.integers(0, 9))).uniform(-1, 3, shape) * draw(NUMBERS))
        if array.size and draw(st.booleans()):
            array.flat[-1] = draw(NUMBERS)
        return array.astype(draw(DTYPES), order=draw(st.sampled_from("CF")))


RUST = " ".join(path.read_text("utf-8") for path in (Path(__file__).parents[1] / "rust").glob("*/src/**/*.rs"))


def is_deliberate(refusal):
    """Whether twinart worded it, in a `raise` of its own or in the crate. One that NumPy raised is a bug."""
    last = refusal.__traceback__
    while last.tb_next:
        last = last.tb_next
    code, words = last.tb_frame.f_code, str(refusal).split()
    is_raised = dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    is_from_rust = any(" ".join(words[k : k + 4]) in RUST for k in range(len(words) - 3))
    return (
        Path(ta.__file__).parent in Path(code.co_filename).parents and len(words) >= 3 and (is_raised or is_from_rust)
    )


def test_an_accident_is_no_refusal(monkeypatch):
    assert finite_or_refused(ta.kaczmarz, np.eye(3), np.ones(2)) is None
    monkeypatch.setattr(np, "atleast_2d", lambda _: np.ones(7).reshape(2, 2))
    with pytest.raises(ValueError) as accident:
        ta.kaczmarz(np.eye(3), np.ones(3))
    monkeypatch.undo()
    assert not is_deliberate(accident.value)


def finite_or_refused(function, *arguments, **options):
    try:
        answer = function(*arguments, **options)
    except (ValueError, TypeError, MemoryError) as refusal:
        assert is_deliberate(refusal), refusal
        return None
    value = answer.x if isinstance(answer, ta.Result) else answer
    assert not isinstance(value, np.ndarray | float) or np.isfinite(value).all()
    return answer


@given(st.sampled_from(SOLVERS), arrays((3, 2)), arrays((3,)) | arrays((3, 2)))
def test_solvers_on_odd_arrays(solver, A, b):
    finite_or_refused(solver, A, b)


@given(st.sampled_from(SOLVERS), *[st.sampled_from([1e-30, 1.0, 1e30])] * 2, st.sampled_from(["f4", "f8"]))
def test_extreme_scales_give_the_right_answer(solver, a, b, dtype):
    A, data = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 2], [1, 1, 1]]), np.array([1.0, 2, 3, 1])
    result = finite_or_refused(solver, (a * A).astype(dtype), (b * data).astype(dtype))
    assert (result is None) == (dtype == "f4" and not 1e-38 < b / a < 1e38)
    assert result is None or error(result.x.astype(float) * a / b, solver(A, data).x) < 1e-3


@given(st.sampled_from(SOLVERS), st.data(), ODDITIES)
def test_solvers_on_odd_options(solver, data, value):
    own = {ta.kaczmarz: ["x0", "stop"], ta.twin: ["slack", "max_iterations"], ta.mutual_step: ["tol", "start"]}[solver]
    name = data.draw(
        st.sampled_from(["relaxation", "damping", "bounds", "threads", "order", "blocks", "seed", "callback", *own])
    )
    finite_or_refused(
        solver, [[1, 2], [3, 4], [1, 0]], [1, 2, 3], **{name: (value, None) if name == "bounds" else value}
    )


@given(
    testing.matrices(),
    st.sampled_from(["csr", "csc", "coo", "bsr"]),
    st.data(),
    st.sampled_from([-1, 1, 5, 99, 2**31 - 1]),
)
def test_corrupt_indices(A, form, data, value):
    A = A.asformat(form)
    indices = getattr(A, data.draw(st.sampled_from(["row", "col"] if form == "coo" else ["indices", "indptr"])))
    if len(indices):
        indices[data.draw(st.integers(0, len(indices) - 1))] = value
    result = finite_or_refused(ta.kaczmarz, A, np.ones(A.shape[0]))
    assert result is None or value in (1, 5, 99) or not len(indices)
    for function in (ta.blocks.colour, ta.analysis.spectrum):
        finite_or_refused(function, A)


@given(testing.geometries(max_size=6, max_views=14), st.data(), st.sampled_from(["auto", "tv", "fbp", "sirt", "twin"]))
def test_geometries_on_odd_arrays(geometry, data, method):
    sinogram = data.draw(arrays(geometry.sinogram_shape))
    finite_or_refused(geometry.project, data.draw(arrays(geometry.image_shape)))
    finite_or_refused(geometry.backproject, sinogram)
    finite_or_refused(geometry.rmatvec, sinogram.ravel())
    finite_or_refused(
        ta.reconstruct, sinogram, geometry, method, iterations=3, pad=data.draw(st.sampled_from([None, True]))
    )
    for blocks in (ta.blocks.part, ta.blocks.fan):
        assert sorted(np.concatenate(blocks(geometry))) == list(range(geometry.shape[0]))


@given(
    st.booleans(),
    arrays((3,)),
    st.sampled_from(["detectors", "size", "center", "detector_spacing", "pixel_size"]),
    ODDITIES,
)
def test_odd_geometries(fan, angles, name, value):
    kind, distances = (ta.FanBeam, {"source_origin": 9, "source_detector": 12}) if fan else (ta.ParallelBeam, {})
    for arguments in ({"angles": angles}, {name: value}):
        if geometry := finite_or_refused(kind, **({"angles": [0, 1], "detectors": 4} | distances | arguments)):
            finite_or_refused(ta.reconstruct, np.ones(geometry.sinogram_shape), geometry)
            finite_or_refused(geometry.to_sparse)


@given(arrays((3, 2)), arrays((3,)), ODDITIES, st.sampled_from(ta.phantoms.NAMES))
def test_the_toolbox_on_odd_input(A, b, value, name):
    for function in (ta.noise.gaussian, ta.noise.poisson, ta.noise.sigma):
        finite_or_refused(function, b, value)
    finite_or_refused(ta.analysis.limit, A, b)
    finite_or_refused(ta.analysis.iteration_matrix, A, value)
    finite_or_refused(ta.analysis.error_split, A, b, b)
    finite_or_refused(ta.phantoms.make, name, value)
    for rule, argument in (
        (ta.stopping.UPRE, value),
        (ta.stopping.CDP, value),
        (ta.stopping.Discrepancy, value),
        (ta.stopping.Oracle, b),
    ):
        if made := finite_or_refused(rule, argument):
            finite_or_refused(ta.kaczmarz, np.eye(3), b, stop=made)
    for named in ("gcv", "ncp"):
        finite_or_refused(ta.kaczmarz, A, b, stop=named)


@given(arrays((9, 2, 10)) | arrays((9, 10)), st.sampled_from(["auto", "counts"]), st.booleans())
@example(np.tile([np.inf, -np.inf, -np.inf, np.inf, 1], (9, 2)), "counts", False)
def test_files_of_odd_arrays(tmp_path_factory, array, values, rings):
    folder = tmp_path_factory.mktemp("odd")
    np.save(folder / "scan.npy", array)
    if scan := finite_or_refused(ta.load, folder / "scan.npy", angles="0:160", values=values, rings=rings):
        # A dead row is refused only when it is read.
        try:
            assert np.isfinite(scan.sinogram).all()
        except ta.ScanError as refusal:
            assert "has no sound value in any view" in str(refusal)
        if finite_or_refused(ta.reconstruct_volume, scan, folder / "out.npy", iterations=3):
            assert np.isfinite(np.load(folder / "out.npy")).all()


def matrix_market(folder, *_):
    scipy.io.mmwrite(folder / "A.mtx", scipy.sparse.coo_array(np.arange(1.0, 13).reshape(4, 3) / 7))
    scipy.io.mmwrite(folder / "A_b.mtx", np.ones((4, 1)))
    return folder / "A.mtx", {}


@pytest.mark.parametrize("name", [*FORMATS, "matrix_market"])
def test_truncated_files(tmp_path, name):
    degrees, _, sinogram = simulate(np.arange(0, 180, 20))
    path, options = FORMATS.get(name, matrix_market)(tmp_path, degrees, *as_counts(sinogram))
    options |= {"angles": "0:160"} if "angles" in options else {}
    expected = ta.load(path, **options).sinogram
    victim = path if path.is_file() else next(path.rglob("*4.*"))
    whole = victim.read_bytes()

    @settings(max_examples=25)
    @given(st.integers(0, len(whole) - 1))
    def cut(length):
        victim.write_bytes(whole[:length])
        # Losing only padding, or a directory that nothing needs, is harmless.
        with contextlib.suppress(ta.ScanError):
            scan = quietly(path, **options)
            if any(victim.name in doubt for doubt in scan.warnings):
                assert np.allclose(scan.sinogram, np.delete(expected, 4, axis=0), atol=1e-6)
            else:
                assert np.array_equal(scan.sinogram, expected)

    cut()
