"""A labelled matrix as a picture, for TensorBoard."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from neurotag.system.terminal import plain

MOST_LABELS = 60
_CELL = 22  # pixels
_LOW, _MIDDLE, _HIGH, _FORBIDDEN = (200, 60, 40), (255, 255, 255), (25, 90, 170), (190, 190, 190)


def heat_map(
    values: NDArray[np.floating], rows: Sequence[str], columns: Sequence[str], title: str
) -> NDArray[np.uint8]:
    """Draw values from -1 (red) to 1 (blue) as [height, width, 3]. Any not finite are grey."""
    font = ImageFont.load_default(16)
    rows, columns = ([plain(name)[:24] for name in names] for names in (rows, columns))
    left, top = (int(max(map(font.getlength, names))) + 10 for names in (rows, columns))
    strength = np.nan_to_num(values).clip(-1, 1)[..., None]
    colours = _MIDDLE + np.abs(strength) * (np.where(strength < 0, _LOW, _HIGH) - _MIDDLE)
    colours[~np.isfinite(values)] = _FORBIDDEN
    cells = colours.astype(np.uint8).repeat(_CELL, 0).repeat(_CELL, 1)
    cells[::_CELL], cells[:, ::_CELL] = 235, 235

    def labels(names: Sequence[str], width: int, x: int, anchor: str) -> Image.Image:
        strip = Image.new("RGB", (width, _CELL * len(names)), "white")
        for i, name in enumerate(names):
            ImageDraw.Draw(strip).text((x, _CELL * (i + 0.5)), name, "black", font, anchor)
        return strip

    width = max(left + cells.shape[1], int(font.getlength(title))) + 8
    picture = Image.new("RGB", (width, _CELL + top + len(cells) + 4), "white")
    ImageDraw.Draw(picture).text((4, 3), title, "black", font)
    picture.paste(labels(columns, top, 5, "lm").rotate(90, expand=True), (left, _CELL))
    picture.paste(labels(rows, left, left - 5, "rm"), (0, _CELL + top))
    picture.paste(Image.fromarray(cells), (left, _CELL + top))
    return np.array(picture)
