"""What a TIFF says of its axes and the size of its pixels, as keywords of `tifffile.imwrite`."""

from typing import Any
from xml.etree import ElementTree

# GeoTIFF's scale, tie points, transformation and keys, and GDAL's mark of missing data.
_GEO_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 42113
_IMAGEJ = "unit", "yunit", "zunit", "tunit", "spacing", "finterval", "fps", "mode", "LUTs", "Labels", "Ranges"
_OME = "PhysicalSize", "TimeIncrement"


def keywords_for(file: Any, page: Any, axes: str, is_turned: bool) -> dict[str, Any]:
    """`axes` has any samples of a pixel last. `is_turned` says that rows and columns have changed places."""
    keywords: dict[str, Any] = {"compression": None if page.compression == 1 else "zlib"}
    if "S" in axes:
        keywords["planarconfig"] = (
            "separate" if page.planarconfig == 2 and page.samplesperpixel > 1 else "contig"
        )
        axes = axes.replace("YXS", "SYX") if keywords["planarconfig"] == "separate" else axes
    resolution = [page.tags.valueof(code) for code in ((283, 282) if is_turned else (282, 283))]
    if all(isinstance(each, tuple) and len(each) == 2 and all(each) for each in resolution):
        keywords |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
    tags = (page.tags.get(code) for code in (() if is_turned else _GEO_TAGS))
    keywords["extratags"] = [(tag.code, tag.dtype, tag.count, tag.value, True) for tag in tags if tag]
    metadata: dict[str, Any] = {"axes": axes}
    if file.is_ome:
        keywords["ome"], metadata = True, metadata | _of_ome(file.ome_metadata, is_turned)
    elif file.is_imagej and set(axes) <= set("TZCYXS"):
        keywords["imagej"] = True
        metadata |= {key: value for key, value in file.imagej_metadata.items() if key in _IMAGEJ}
    return keywords | {"metadata": metadata}


def _of_ome(text: str, is_turned: bool) -> dict[str, Any]:
    if (pixels := ElementTree.fromstring(text).find(".//{*}Pixels")) is None:
        return {}
    turn = str.maketrans("XY", "YX") if is_turned else {}
    found: dict[str, Any] = {
        key.translate(turn): value for key, value in pixels.items() if key.startswith(_OME)
    }
    names = [channel.get("Name") for channel in pixels.findall("{*}Channel")]
    return found | ({"Channel": {"Name": names}} if names and all(names) else {})
