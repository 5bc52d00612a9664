"""RTK's geometry file with MetaImage projections."""

import balls
import numpy as np
import pytest
import SimpleITK
from helpers import error
from scipy.spatial.transform import Rotation

import twinart as ta

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GANTRY = (11 + np.arange(60) * 6.0) % 360
CIRCLE = {"GantryAngle": GANTRY, "SourceToIsocenterDistance": 90, "SourceToDetectorDistance": 150}
SHAPE, BALLS = (22, 24, 24), balls.sized(24)


def saved(folder, keys, direction=(1, 0, 0, 1), compressed=False):
    """Rays are traced in RTK's own axes, through balls at twinart's (x, y, z), which is RTK's (x, z, −y)."""

    def of(*names):
        return np.stack([np.broadcast_to(keys.get(name, 0.0), len(GANTRY)) for name in names], axis=1)

    steps = np.reshape(direction, (2, 2)) * [1.5, 1.3 if "SourceToDetectorDistance" in keys else 1.5]
    origin, views = steps @ [-18.2, -19.9], []
    places = origin + np.stack(np.indices((40, 38))[::-1], axis=2) @ steps.T
    turns = zip(
        *(
            Rotation.from_euler(axis, of(name), degrees=True)
            for axis, name in zip("yxz", ("GantryAngle", "OutOfPlaneAngle", "InPlaneAngle"), strict=True)
        ),
        strict=True,
    )
    sources = of("SourceOffsetX", "SourceOffsetY", "SourceToIsocenterDistance")
    detectors = of("ProjectionOffsetX", "ProjectionOffsetY", "SourceToDetectorDistance")
    for (gantry, out, within), source, (u, v, far) in zip(turns, sources, detectors, strict=True):
        ends = np.dstack([places + np.array([u, v]), np.full((40, 38), source[2] - far)])
        if radius := keys.get("RadiusCylindricalDetector"):
            arcs = places[..., 0] / radius
            ends[..., 0], ends[..., 2] = u + radius * np.sin(arcs), ends[..., 2] + radius * (1 - np.cos(arcs))
        rays = ends - source if far else 0 * ends + [0, 0, -1]
        rays, total = rays / np.linalg.norm(rays, axis=2, keepdims=True), 0
        for x, y, z, size, density in BALLS:
            miss = np.cross((gantry * out * within).inv().apply([x, z, -y]) - ends, rays)
            total = total + 2 * density * np.sqrt(np.maximum(0, size**2 - np.sum(miss**2, axis=2)))
        views.append(total)
    image = SimpleITK.GetImageFromArray(np.float32(views))
    image.SetOrigin([*origin, 0])
    image.SetSpacing([*np.linalg.norm(steps, axis=0), 1])
    image.SetDirection([*direction[:2], 0, *direction[2:], 0, 0, 0, 1])
    SimpleITK.WriteImage(image, str(folder / "a.mha"), compressed)

    def elements(view):
        return "".join(
            f"<{k}>{v if view is None else v[view]}</{k}>" for k, v in keys.items() if np.ndim(v) == (view is not None)
        )

    each = "".join(f"<Projection>{elements(view)}</Projection>\n" for view in range(len(GANTRY)))
    (folder / "a.xml").write_text(
        f'<RTKThreeDCircularGeometry version="3">{elements(None)}{each}</RTKThreeDCircularGeometry>'
    )
    return {"path": folder / "a.mha", "geometry": folder / "a.xml", "volume": SHAPE, "pixel_size": 1}


WOBBLE = np.sin(np.arange(60) / 5)
NINE = {"OutOfPlaneAngle": 2 * WOBBLE, "InPlaneAngle": 7, "SourceOffsetX": 3, "SourceOffsetY": WOBBLE}
TURNED = (np.cos(0.2), -np.sin(0.2), np.sin(0.2), np.cos(0.2))
CASES = {
    "circle": (CIRCLE, (1, 0, 0, 1), ta.ConeBeam),
    "offsets": (
        CIRCLE | {"ProjectionOffsetX": 2, "ProjectionOffsetY": 1, "SourceOffsetY": 3},
        (1, 0, 0, 1),
        ta.ConeBeam,
    ),
    "mirrored": (CIRCLE, (-1, 0, 0, -1), ta.ConeBeam),
    "transposed": (CIRCLE, (0, 1, -1, 0), ta.ConeBeam),
    "on its side": (CIRCLE | {"InPlaneAngle": 90}, (1, 0, 0, 1), ta.ConeBeam),
    "cylinder": (
        CIRCLE | {"SourceToIsocenterDistance": 36, "SourceToDetectorDistance": 60, "RadiusCylindricalDetector": 60},
        (1, 0, 0, 1),
        ta.ConeBeam,
    ),
    "turned": (CIRCLE, TURNED, ta.VectorBeam),
    "nine": (CIRCLE | NINE | {"ProjectionOffsetX": 3 + WOBBLE, "ProjectionOffsetY": -2}, (1, 0, 0, 1), ta.VectorBeam),
    "parallel": ({"GantryAngle": GANTRY, "ProjectionOffsetX": 2}, (1, 0, 0, 1), ta.VectorBeam),
}


@pytest.mark.parametrize("corrections", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_the_volume_is_where_rtk_has_it(tmp_path, case, corrections):
    keys, direction, kind = CASES[case]
    scan = ta.load(**saved(tmp_path, keys, direction, compressed=corrections), corrections=corrections)
    assert type(scan.geometry) is kind and scan.length_unit == "mm"
    image = SimpleITK.ReadImage(str(ta.reconstruct_volume(scan, tmp_path / "b.mha", method="sirt", iterations=40).path))
    assert error(SimpleITK.GetArrayFromImage(image), balls.voxels(SHAPE, BALLS)) < 0.27
    assert image.GetOrigin() == pytest.approx((-11.5, 11.5, 10.5))


def test_level_parallel_rays_are_a_stack(tmp_path):
    given = saved(tmp_path, CASES["parallel"][0])
    scan = ta.load(given["path"], geometry=given["geometry"])
    image = SimpleITK.ReadImage(str(ta.reconstruct_volume(scan, tmp_path / "b.mha", method="fbp").path))
    assert type(scan.geometry) is ta.ParallelBeam
    for *middle, _, density in BALLS[1:3]:
        assert image.EvaluateAtPhysicalPoint(list(map(float, middle))) == pytest.approx(density, abs=0.15)


@pytest.mark.parametrize("case", ["offsets", "nine"])
def test_a_protocol_a_unit_and_other_frames(tmp_path, case):
    given = saved(tmp_path, CASES[case][0])
    first = ta.reconstruct(ta.load(**given), method="sirt", iterations=5)
    assert np.array_equal(
        ta.reconstruct(ta.load(given["path"], protocol=first.protocol), protocol=first.protocol).x, first.x
    )
    scan = ta.load(**given | {"unit": "cm", "pixel_size": 0.1})
    assert error(ta.reconstruct(scan, method="sirt", iterations=5).x, 10 * first.x) < 0.02
    np.save(tmp_path / "a.npy", SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(str(given["path"]))))
    with pytest.raises(ta.ScanError, match="--detector-spacing"):
        ta.load(**given | {"path": tmp_path / "a.npy"})
    moved = CASES[case][0] | {
        name: CASES[case][0][name] + more for name, more in (("ProjectionOffsetX", -0.45), ("ProjectionOffsetY", 0.52))
    }
    saved(tmp_path, moved)
    np.save(tmp_path / "a.npy", SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(str(given["path"]))))
    saved(tmp_path, CASES[case][0])
    scan = ta.load(**given | {"path": tmp_path / "a.npy"}, detector_spacing=1.5, row_spacing=1.3)
    assert error(ta.reconstruct(scan, method="sirt", iterations=5).x, first.x) < 0.06 and scan.length_unit == "mm"


def test_what_cannot_be_followed_is_refused(tmp_path):
    given = saved(tmp_path, CIRCLE | NINE)
    text = given["geometry"].read_text()
    for more, cause in (({"center": 3}, "--center cannot go with a.xml"), ({"rise": 2}, "--rise cannot go with --geo")):
        with pytest.raises(ta.ScanError, match=cause):
            ta.load(**given, **more)
    for changed, cause in (
        (text[:-900], r"a\.xml.*truncated"),
        (text.replace(text[text.rindex("<Projection>") : text.rindex("</RTK")], ""), "59 views"),
        (text.replace(">7<", ">7,5<"), "InPlaneAngle.*no number"),
        (text.replace("InPlaneAngle", "InPlane"), "no parameter"),
        (
            text.replace("<Projection>", "<RadiusCylindricalDetector>99</RadiusCylindricalDetector><Projection>"),
            "cylind",
        ),
    ):
        given["geometry"].write_text(changed)
        with pytest.raises(ta.ScanError, match=cause):
            ta.load(**given)


def test_rtk_s_own_files(data):
    truth = np.load(data("cases/rtk/truth.npy"))
    for name in ("circle", "cylindrical", "all_nine", "parallel"):
        path = data(f"cases/rtk/{name}.mha")
        scan = ta.load(path, geometry=path.with_suffix(".xml"), volume=truth.shape, pixel_size=1)
        assert error(ta.reconstruct(scan, method="sirt", iterations=60).x, truth) < 0.25
