"""``icefuzz explore`` in Chromium, with a real mouse."""

import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from tests import ROOT

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
#: These keep the browser itself off the network.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
#: Gives the place on the page of a point in the first or second plot, or null until that is drawn.
PLACE = """([number, x, y]) => {
    const plot = [...Bokeh.index.all_views()].filter(view => view.model.type == "Figure")[number]
    if (!plot?.has_finished()) return null
    const box = plot.canvas_view.events_el.getBoundingClientRect()
    return [box.x + plot.frame.x_scale.compute(x), box.y + plot.frame.y_scale.compute(y)]
}"""

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="There is no chromium on PATH.")]


@pytest.fixture
def server(out, tmp_path):
    out.to_netcdf(tmp_path / "classes.nc")
    command = [sys.executable, "-m", "icefuzz_xr", "explore", str(tmp_path / "classes.nc"), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT) as process:
        yield process
        process.kill()


@pytest.fixture
def page():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def test_zoom_then_a_time_then_a_bin(out, server, page):
    address = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
    listening = [each for each in psutil.Process(server.pid).net_connections() if each.status == "LISTEN"]
    assert [each.laddr.ip for each in listening] == ["127.0.0.1"]
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.route(
        lambda url: not url.startswith(address),
        lambda route: (faults.append(route.request.url), route.abort()),
    )

    def place(number, x, y):
        return page.wait_for_function(PLACE, arg=[number, x, y]).json_value()

    gate = out.isel(time=4).sel(range=2900)
    sample = gate.isel(doppler=int(gate.reflectivity.sel(band="Ka").argmax("doppler")))
    ms, km = sample.time.values.astype("M8[ms]").astype(float), float(sample.height) / 1000
    page.goto(address)
    page.get_by_text("Click a time").wait_for()

    page.mouse.move(*place(0, ms - 5000, km - 1))
    page.mouse.down()
    page.mouse.move(*place(0, ms + 3000, km + 1), steps=3)
    page.mouse.up()
    page.get_by_text(f"{(sample.time - np.timedelta64(5, 's')).dt.strftime('%H:%M:%S').item()} to").wait_for()

    page.mouse.click(*place(0, ms, km))
    page.get_by_text(f"The gate at a height of {km:.2f} km").wait_for()
    page.get_by_text(sample.time.dt.strftime("%Y-%m-%d %H:%M:%S UTC").item(), exact=True).wait_for()

    page.mouse.click(*place(1, float(sample.spectral.velocity), km))
    habit = out.habit.flag_meanings.split()[int(sample.habit)].replace("_", " ")
    page.get_by_text(f"Why {habit}? Q = {float(sample.q):.2f}").wait_for()

    assert faults == []
    server.send_signal(signal.SIGINT)
    assert server.wait(30) == 0
