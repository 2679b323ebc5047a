"""Sizing a figure, with fonts to suit and with no text wider than the figure."""

import copy
import textwrap

from sweep.numerals import read_whole

from .charts import Spec

COLUMN = "column"

# A column of a two-column journal is usually 3.3 to 3.5 inches wide.
_COLUMN_POINTS = 240
_SIZES = (100, 4000)
_SMALL_BELOW = 340
_SIDE_BY_SIDE_FROM = 440
_Y_AXIS = 45
_SYMBOL = 30
_CURVES_LEGEND, _BETWEEN_LEGENDS = 142, 32
# The mean width of a letter, as a share of the font's size.
_LETTER = 0.52
_SMALL_TYPE = {
    "title": {"fontSize": 10, "subtitleFontSize": 8, "offset": 6, "subtitlePadding": 3},
    "axis": {"labelFontSize": 8, "titleFontSize": 9, "titlePadding": 4, "tickSize": 3},
    "legend": {"labelFontSize": 8, "symbolSize": 40, "offset": 5, "padding": 0, "rowPadding": 2},
}


def sized(spec: Spec, width: int | str | None = None, height: int | str | None = None) -> Spec:
    """A copy whose plot area has this size in points, or that fits a journal's ``COLUMN``.

    A figure may be sized again, as long as it does not grow.
    """
    spec = copy.deepcopy({**spec, "datasets": None}) | {"datasets": spec["datasets"]}
    plot, config = spec.get("spec", spec), spec["config"]
    has_axes = any("x" in layer["encoding"] for layer in spec.get("layer", ()))
    column = str(width).lower() == COLUMN
    if column:
        plot["width"] = _COLUMN_POINTS - _Y_AXIS
    elif width is not None:
        plot["width"] = read_whole("width", width, *_SIZES)
    inner = plot["width"]
    if height is not None:
        plot["height"] = read_whole("height", height, *_SIZES)
    elif has_axes:
        plot["height"] = min(plot["height"], max(inner * 2 // 3, 140))

    if inner < _SMALL_BELOW:
        spec["padding"] = 2
        for part, style in _SMALL_TYPE.items():
            config[part] |= style
        if "facet" in spec:
            spec["columns"] = 1
            spec["facet"]["header"] |= {"labelFontSize": 9, "labelLimit": inner}
    if column and has_axes:
        spec |= {"width": _COLUMN_POINTS, "autosize": {"type": "fit-x", "contains": "padding"}}

    whole = (inner + _Y_AXIS - 10) * spec.get("columns", 1)
    for key, font in (("text", "fontSize"), ("subtitle", "subtitleFontSize")):
        if "title" in spec:
            spec["title"][key] = _wrapped(spec["title"][key], whole, config["title"][font])
    if has_axes:
        _fit_legend(spec, inner)
        for layer in spec["layer"]:
            for channel, room in (("x", inner), ("y", plot["height"] + 20)):
                if "title" in (axis := layer["encoding"].get(channel, {})):
                    text = " ".join(text_lines(axis["title"]))
                    axis["title"] = _wrapped(text, room, 0.9 * config["axis"]["titleFontSize"])
    return spec


def text_lines(text: str | list[str]) -> list[str]:
    """The lines of a title, which Vega-Lite holds as a string if there is only one."""
    return [text] if isinstance(text, str) else text


def _fit_legend(spec: Spec, width: int) -> None:
    legend, room = spec["config"]["legend"], width - _SYMBOL / 2
    # Vega-Lite's schema, which a notebook checks, takes a layout only as an expression.
    if width < _SIDE_BY_SIDE_FROM:
        legend["layout"] = {"expr": "{bottom: {direction: 'vertical', margin: 2}}"}
    elif any("strokeDash" in layer["encoding"] for layer in spec["layer"]):
        # A reader's font may be wider than the one with which an SVG was laid out.
        legend["layout"] = {"expr": f"{{bottom: {{margin: {_BETWEEN_LEGENDS}}}}}"}
        room -= _CURVES_LEGEND + _BETWEEN_LEGENDS
    (letters,) = (each for each in spec["params"] if each["name"] == "letters")
    letters["value"] = _letters(room, legend["labelFontSize"])


def _letters(room: float, font: float) -> int:
    return int(room / (_LETTER * font))


def _wrapped(text: str | list[str], room: float, font: float) -> str | list[str]:
    lines = [
        part for line in text_lines(text) for part in textwrap.wrap(line, _letters(room, font))
    ]
    return lines if len(lines) > 1 else "".join(lines)
