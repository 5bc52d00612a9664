"""A cone-beam scan as each vendor's folder. Lengths are in mm, and the angles start at 0."""

import numpy as np
import tifffile

WHITE = 60000


def _frames(folder, pattern, first, b):
    folder.mkdir()
    for number, view in enumerate(b, first):
        tifffile.imwrite(
            folder / pattern.format(number), np.uint16(np.rint(np.clip(WHITE * np.exp(-np.float32(view)), 1, 65535)))
        )


def _text(path, text, **values):
    path.write_bytes(text.format(white=WHITE, **values).replace(" | ", "\r\n").encode() + b"\r\n")
    return path


def nikon(folder, b, step, origin, detector, pitch):
    _frames(folder, "nut 7_{:04}.tif", 1, b)
    text = (
        "[XTekCT] | Name=nut 7 | InputSeparator=_ | SrcToObject={origin} | SrcToDetector={detector} | "
        "DetectorPixelsX={shape[2]} | DetectorPixelsY={shape[1]} | DetectorPixelSizeX={pitch} | DetectorPixelSizeY={pitch} | "
        "DetectorOffsetX=0.0 | DetectorOffsetY=0 | CentreOfRotationTop=0.0 | WhiteLevel={white} | Projections={shape[0]} | "
        "InitialAngle=0 | AngularStep={step} | [Xrays] | XraykV=70"
    )
    return _text(folder / "nut 7.xtekct", text, shape=b.shape, step=step, origin=origin, detector=detector, pitch=pitch)


def bruker(folder, b, step, origin, detector, pitch):
    _frames(folder, "nut~00{:08}.tif", 0, b)
    text = (
        "[System] | Camera Pixel Size (um)=  {microns} | [Acquisition] | Filename Prefix=nut~00 | Number Of Files= {shape[0]} | "
        "Number Of Rows= {shape[1]} | Number Of Columns= {shape[2]} | Camera binning=2x2 | Object to Source (mm)={origin} | "
        "Camera to Source (mm)={detector} | Reference Intensity={white} | Rotation Step (deg)={step} | Rotation Direction=CC"
    )
    return _text(
        folder / "nut.log", text, shape=b.shape, step=step, origin=origin, detector=detector, microns=500 * pitch
    )


def waygate(folder, b, step, origin, detector, pitch):
    _frames(folder, "nut{:05}.tif", 1, b)
    text = (
        "[Geometry] | FDD={detector} | FOD={origin} | cx={cx} | cy={cy} | [CalibValue] | NumberImages=18 | [CT] | "
        "NumberImages={views} | RotationSector={sector} | [Image] | FreeRay={white} | [Detector] | PixelsizeX={pitch}"
    )
    middle = {"cy": (b.shape[1] - 1) / 2, "cx": (b.shape[2] - 1) / 2}
    return _text(
        folder / "nut.pca",
        text,
        views=len(b),
        sector=step * len(b),
        origin=origin,
        detector=detector,
        pitch=pitch,
        **middle,
    )
