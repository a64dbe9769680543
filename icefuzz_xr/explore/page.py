"""The explorer's page: a curtain, a spectrogram and a report, and what each zoom and click does."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
import panel as pn
import xarray as xr

from ..errors import IceFuzzError
from ..plot import canvas, fields, selection
from ..plot.spectrum_figures import VELOCITY_LABEL
from . import launch, markup, paint
from .profile_view import ProfileView
from .record import Record, Window

_HEIGHT = 380
_PLOT = {"responsive": True, "height": _HEIGHT, "toolbar": "above", "backend": "bokeh"}
_TOOLS = ["box_zoom", "pan", "reset"]
#: The wheel zooms the curtain in time alone, since a year is half a million minutes.
_CURTAIN_TOOLS = {
    "default_tools": ["xwheel_zoom", *_TOOLS],
    "active_tools": ["box_zoom", "xwheel_zoom"],
}
_BIN_TOOLS = {"default_tools": ["wheel_zoom", *_TOOLS], "active_tools": ["box_zoom", "wheel_zoom"]}
_MARK = {"color": canvas.INK, "apply_ranges": False, "backend": "bokeh"}


class Explorer(pn.viewable.Viewer):
    """One visitor's view of a record.

    Attributes
    ----------
    window, profile
        The times and heights in view, and the profile whose spectrogram is shown.
    """

    def __init__(self, record: Record) -> None:
        super().__init__()
        self._record, self.window = record, record.whole
        self._curtain_key, self._bins_key, self._report, self._why = (_text() for _ in range(4))
        self._variable = _choice("Per gate", record.per_gate)
        self._bin_variable = _choice("Per bin", record.per_bin)
        self._band = pn.widgets.RadioButtonGroup(
            options=record.bands,
            color="primary",
            variant="outline",
            visible=len(record.bands) > 1,
            align="end",
        )
        self._image, self._bins, self._time_mark, self._bin_mark = (
            hv.streams.Pipe(data=None) for _ in range(4)
        )
        self._speeds: tuple[float, float] | None = None
        self._picked: tuple[float, float] | None = None
        fullest = self._draw_curtain()
        self.profile = ProfileView(record, record.time.size // 2 if fullest is None else fullest)
        self._draw_bins()
        self._show_profile(self.profile.number)
        # Loading the classifier takes seconds, which the first click should not wait for.
        with _telling(self._report):
            self.profile.prepare()
        for widget in (self._variable, self._band):
            widget.param.watch(lambda _: self._draw_curtain(), "value")
        for widget in (self._bin_variable, self._band):
            widget.param.watch(lambda _: self._draw_bins(), "value")
        self._page = self._lay_out()

    def __panel__(self) -> pn.Column:
        return self._page

    def show(self, port: int = 0, open: bool = True) -> None:  # type: ignore[override]
        """Serve the explorer on 127.0.0.1 until Ctrl-C, on a free port unless one is given."""
        launch.serve(self._record, port, open)

    def zoom(self, x_range: Any, y_range: Any) -> None:
        """Read the curtain again for these times and heights [km]."""
        if x_range is None or y_range is None:
            return
        start, stop = sorted(np.datetime64(end, "ns") for end in x_range)
        window = Window(start, stop, (min(y_range), max(y_range)))
        if not window.close_to(self.window):
            self.window = window
            self._draw_curtain()

    def click_time(self, x: Any, y: float | None) -> None:
        """Show the profile that is drawn at the time ``x``, and its gate at the height ``y`` [km]."""
        if x is not None:
            self._show_profile(self._record.shown_at(np.datetime64(x, "ns"), self.window), y)

    def click_bin(self, x: float | None, y: float | None) -> None:
        """Tell of the bin at the velocity ``x`` [m s-1] and the height ``y`` [km]."""
        if x is None or y is None:
            return
        self._picked, self._why.value = (x, y), ""
        self._bin_mark.send([self._picked])
        with _telling(self._report):
            if (sample := self.profile.bin(x, y)) is None:
                self._report.value = markup.hint("The radar has no bin there.")
                return
            self._report.value = markup.bin_report(sample, self._record.per_bin, self._record.y)
            with _telling(self._why):
                if sample["q"].notnull() if "q" in sample else True:
                    self._why.value = markup.why_report(self.profile.why(sample))
                else:
                    self._why.value = markup.hint("Nothing was scored: no signal, or out of scope.")

    def _step(self, by: int) -> None:
        picked = self._picked
        self._show_profile(int(np.clip(self.profile.number + by, 0, self._record.time.size - 1)))
        if picked:
            self.click_bin(*picked)

    def _show_profile(self, number: int, height: float | None = None) -> None:
        if self.profile.number != number:
            self.profile = ProfileView(self._record, number)
            self._draw_bins()
        if self._picked:
            self._picked = None
            self._bin_mark.send([])
        self._why.value = ""
        self._report.value = markup.hint("Drag a box or scroll to zoom. Click a time, and then a bin.")
        with _telling(self._report):
            if height is not None and (gate := self.profile.gate(height)) is not None:
                self._report.value = markup.gate_report(self.profile.summary(gate), self._record.y)

    def _draw_curtain(self) -> int | None:
        """Draw the window, and give its fullest profile. If it cannot be read, it is blank and says why."""
        image, fullest = paint.blank(), None
        with _telling(self._curtain_key):
            raster = self._record.raster(self._variable.value, self._band.value, self.window)
            (image, key), self.window, fullest = paint.curtain(raster), raster.window, raster.fullest
            simulated = " (simulated)" if canvas.is_simulated(*self._record.attrs) else ""
            title = markup.heading((raster.heading or "Nothing here") + simulated)
            self._curtain_key.value = markup.block(title, key, markup.hint(self._record.extent(self.window)))
        self.window = dataclasses.replace(self.window, heights=self.window.heights or (0.0, 10.0))
        self._image.send(image)
        return fullest

    def _draw_bins(self) -> None:
        self._time_mark.send(self.profile.time)
        boxes, when = None, f"{selection.stamp(self.profile.time)} UTC"
        with _telling(self._bins_key):
            if (bins := self.profile.bins(self._bin_variable.value, self._band.value)) is None:
                self._bins_key.value = markup.block(
                    markup.heading(when), markup.hint("No such Doppler bins are stored. A summary has none.")
                )
            else:
                colors, key = paint.bins(bins)
                boxes = (*bins.sides.T, colors)
                empty = "" if colors else markup.hint("No bin has a value.")
                self._bins_key.value = markup.block(
                    markup.heading(bins.heading), key, markup.hint(when), empty
                )
                if colors:
                    self._speeds = (bins.sides[:, 0].min() - 0.5, bins.sides[:, 2].max() + 0.5)
        self._bins.send(boxes)

    def _frame_echo(self, plot: Any, _: Any) -> None:
        """Fit the velocities to a new echo. Other updates leave the user's zoom alone."""
        if self._speeds is not None and plot.handles.get("speeds") != self._speeds:
            low, high = plot.handles["speeds"] = self._speeds
            plot.handles["x_range"].update(start=low, end=high, reset_start=low, reset_end=high)

    def _limit_zoom(self, plot: Any, _: Any) -> None:
        whole = self._record.whole
        start, stop = (
            (end - np.datetime64(0, "ms")) / np.timedelta64(1, "ms") for end in (whole.start, whole.stop)
        )
        plot.handles["x_range"].update(bounds=(start, stop), min_interval=min(1000, stop - start))

    def _lay_out(self) -> pn.Column:
        y = hv.Dimension("y", label=selection.AXIS_LABELS[self._record.y])
        left = pn.Column(
            pn.Row(self._variable, self._band), self._curtain(y), self._curtain_key, min_width=480
        )
        steps = (
            pn.widgets.Button(label="◀", align="end", on_click=lambda _: self._step(-1)),
            pn.widgets.Button(label="▶", align="end", on_click=lambda _: self._step(1)),
        )
        if self._record.per_bin:
            right = pn.Column(pn.Row(self._bin_variable, *steps), self._spectrogram(y), self._bins_key)
        else:
            right = pn.Column(self._bins_key)
        for column, share in ((left, 3), (right, 2)):
            column.param.update(sizing_mode="stretch_width", styles={"flex": f"{share} 1 0"})
        for text in (self._report, self._why):
            text.sizing_mode = None
        return pn.Column(
            pn.Row(left, right), pn.FlexBox(self._report, self._why), sizing_mode="stretch_width"
        )

    def _curtain(self, y: hv.Dimension) -> pn.pane.HoloViews:
        dims = [hv.Dimension("time", label="Time [UTC]"), y]

        def image(data: Any) -> hv.RGB:
            bottom, top = self.window.heights or (0, 1)
            return hv.RGB(data, dims, bounds=(self.window.start, bottom, self.window.stop, top))

        picture = hv.DynamicMap(image, streams=[self._image]).opts(
            hooks=[_plain, self._limit_zoom], **_PLOT, **_CURTAIN_TOOLS
        )
        mark = hv.DynamicMap(
            lambda data: hv.VLine(data, kdims=dims).opts(line_width=1, **_MARK), streams=[self._time_mark]
        )
        self._streams = [hv.streams.RangeXY(source=picture), hv.streams.Tap(source=picture)]
        self._streams[0].add_subscriber(self.zoom)
        self._streams[1].add_subscriber(self.click_time)
        return pn.pane.HoloViews(
            picture * mark, backend="bokeh", sizing_mode="stretch_width", css_classes=["curtain"]
        )

    def _spectrogram(self, y: hv.Dimension) -> pn.pane.HoloViews:
        x = hv.Dimension("velocity", label=VELOCITY_LABEL)
        look = {
            "color": "color",
            "line_width": 0.4,
            "line_color": "color",
            "hooks": [_plain, self._frame_echo],
        }
        boxes = hv.DynamicMap(
            lambda data: hv.Rectangles(data or [], [x, y, "right", "top"], ["color"]), streams=[self._bins]
        ).opts(ylim=self.window.heights, **look, **_PLOT, **_BIN_TOOLS)
        ring = {"size": 13, "fill_alpha": 0, "line_width": 2, **_MARK}
        mark = hv.DynamicMap(
            lambda data: hv.Points(data or [], [x, y]).opts(**ring), streams=[self._bin_mark]
        )
        self._streams.append(hv.streams.Tap(source=boxes))
        self._streams[-1].add_subscriber(self.click_bin)
        return pn.pane.HoloViews(
            boxes * mark, backend="bokeh", sizing_mode="stretch_width", css_classes=["spectrogram"]
        )


def _plain(plot: Any, _: Any) -> None:
    """Do without WebGL, which remote desktops lack or emulate slowly."""
    plot.state.output_backend, plot.state.toolbar.logo = "canvas", None


def _text() -> pn.widgets.StaticText:
    # Not an HTML pane: in a notebook, each update of one asks a CDN for its styles.
    return pn.widgets.StaticText(stylesheets=[markup.STYLE], sizing_mode="stretch_width")


def _choice(label: str, names: list[str]) -> pn.widgets.Select:
    options: dict[str, str] = {}
    for name in names:
        words = fields.heading(xr.DataArray(name=name))
        options[f"{words} ({name})" if words in options else words] = name
    return pn.widgets.Select(label=label, options=options, width=260)


@contextlib.contextmanager
def _telling(pane: pn.widgets.StaticText) -> Iterator[None]:
    """Show an error in place of what could not be made, so that nothing stale is taken for the answer."""
    try:
        yield
    except (IceFuzzError, OSError) as error:
        pane.value = markup.hint(str(error))
