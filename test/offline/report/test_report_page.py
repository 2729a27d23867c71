"""The report in a real browser."""

import copy
import html
import json
import os
import re
import shutil
import subprocess

import pytest

from kalman_ros.offline.report._log import Series
from kalman_ros.sensors import stamp_of

NAME = "</script><img/src=x/onerror=document.title='run'><!--&amp;"
# Runs after the page's own script, and leaves what it saw in the document.
PROBE = """<script>
const figures = [...document.querySelectorAll("figure")];
const width = (figure) => figure.dataset.view.split(" ").reduce((low, high) => high - low);
const pixels = (c) => c.getContext("2d").getImageData(0, 0, c.width, c.height).data;
const coloured = (red, i, p) => i % 4 === 0 && p[i + 3] > 200 && Math.abs(p[i + 2] - red) > 90;
const blank = (figure) => !pixels(figure.querySelector("canvas")).some(coloured);
const seen = {
  title: document.title, images: document.images.length, text: document.body.innerText,
  requests: performance.getEntriesByType("resource").length,
  blank: figures.filter(blank).map((f) => f.querySelector("b").textContent),
  widths: [figures.map(width)],
};
figures[0].querySelector("button.tool").click();
seen.widths.push(figures.map(width));
const canvas = figures[1].querySelector("canvas");
canvas.dispatchEvent(new WheelEvent("wheel", { deltaY: -100, ctrlKey: true, clientX: 300 }));
seen.widths.push(figures.map(width));
canvas.dispatchEvent(new MouseEvent("dblclick"));
seen.widths.push(figures.map(width));
seen.legends = [...document.querySelectorAll("button")].map((b) => b.textContent.slice(2));
seen.findings = [...document.querySelectorAll("#verdict li span")].map((item) => item.textContent);
seen.track = plots[0].series.map((series) => series.label);
const phone = document.body.appendChild(document.createElement("iframe"));
phone.width = 360;
phone.contentDocument.head.append(document.querySelector("style").cloneNode(true));
phone.contentDocument.body.append(document.querySelector("table").cloneNode(true));
const cells = [...phone.contentDocument.querySelectorAll("td")].slice(0, 9);
const { scrollWidth } = phone.contentDocument.documentElement;
seen.phone = [scrollWidth, ...cells.map((c) => c.offsetHeight)];
document.body.dataset.seen = JSON.stringify(seen);
</script>"""


def in_browser(page):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed (apt install chromium)")
    probed = page.with_name("probed.html")
    probed.write_text(page.read_text("utf-8").replace("</body>", PROBE + "</body>"), "utf-8")
    options = [
        "--headless",
        "--disable-gpu",
        "--window-size=1100,800",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={page.parent / 'profile'}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),  # it will not start as root otherwise
    ]
    done = subprocess.run(
        [browser, *options, "--dump-dom", probed.as_uri()], capture_output=True, timeout=120
    )
    seen = re.search(r'data-seen="([^"]*)"', done.stdout.decode())
    assert seen, done.stderr.decode()
    return json.loads(html.unescape(seen[1]))


def test_the_page_explains_draws_zooms_and_keeps_names_as_text(
    recorded, save_bag, command, tmp_path
):
    messages = []
    for arrival, topic, type_name, message in recorded.drive:
        elapsed = arrival - recorded.drive.start
        if topic == "gps/fix":
            topic, message = "gps/" + NAME, copy.deepcopy(message)
            message.header.frame_id = NAME
            message.latitude += 0.001 * (20.0 < elapsed < 20.5)
        if topic != "wheel/odom" or not 10.0 < elapsed < 16.0:
            messages.append((arrival, topic, type_name, message))
    bag, page = save_bag(tmp_path / "bag", messages), tmp_path / "report.html"
    result = command("replay", bag, "--report", page, "--reference", recorded.reference)
    assert result.status == 0
    assert not re.search(r"https?:|<link|<img", page.read_text("utf-8"))

    seen = in_browser(page)
    assert (seen["images"], seen["requests"], seen["blank"]) == (0, 0, [])
    assert seen["title"].startswith("Replay of")
    assert f"/gps/{NAME}\t{NAME}\t" in seen["text"]
    order = ["your attention", "What to change", "/wheel/odom fell silent", "fix rejected"]
    order += ["Horizontal error and", "1, up to 6 s", "Innovations", "Learnt calibration"]
    position = 0
    for text in order:
        position = seen["text"].index(text, position)
    printed = result.out.partition("Findings:\n")[2].splitlines()
    assert len(printed) == len(seen["findings"]) > 0
    for line, item in zip(printed, seen["findings"], strict=True):
        assert line.partition(": ")[2].rstrip(".").lower() in item.lower()
    assert {"east", "north", "velocity east", "vx"} <= set(seen["legends"])
    assert not [legend for legend in seen["legends"] if legend.startswith(("value", "some of"))]
    assert seen["track"].index("estimate") > seen["track"].index("fix used")
    width, *heights = seen["phone"]
    assert width <= 360 and max(heights) < 45  # two lines
    first, map_zoomed, time_zoomed, reset = seen["widths"]
    assert map_zoomed[0] < 0.7 * first[0] and map_zoomed[1:] == first[1:]
    assert all(new < 0.9 * old for new, old in zip(time_zoomed[1:], first[1:], strict=True))
    assert reset == map_zoomed


def test_the_command_prints_the_pages_notes_and_the_table_has_the_delay(
    recorded, save_bag, command, tmp_path
):
    messages = copy.deepcopy(list(recorded.drive))
    for _, topic, _, message in messages:
        if topic == "wheel/odom":
            message.twist.twist.linear.x *= 0.9
    bag, page = save_bag(tmp_path / "bag", messages), tmp_path / "report.html"
    given = ("--set", "sensors.gps.delay=0.05")
    printed, text = command("replay", bag, "--report", page, *given).out, page.read_text("utf-8")
    assert re.search(r"the true speed is 1\.\d+ times", text)[0] in printed
    learnt = float(re.search(r"sensors.gps.delay</td><[^>]*>([^<]*)", text)[1])
    shown = re.search(r'/gps/fix</td>.*?"Stamps late by">(\S+) ms', text)[1]
    assert int(shown) == pytest.approx(1e3 * learnt, abs=1) != 0


def test_the_page_tells_who_was_left_out_when_and_why_and_the_error_with_no_filter(
    recorded, save_bag, command, tmp_path
):
    drive, messages = recorded.drive, copy.deepcopy(list(recorded.drive))
    for _, topic, _, message in messages:
        if topic == "gps/fix" and 19.9 < stamp_of(message) - drive.start < 24.9:
            message.latitude += 30.0 / 111_230.0  # m to the north
    bag, page = save_bag(tmp_path / "bag", messages), tmp_path / "report.html"
    printed = command("replay", bag, "--report", page, "--reference", recorded.reference).out
    text = page.read_text("utf-8")
    (row,) = re.findall(r"<tr>(<td.*?)</tr>", re.search('id="story">(.*?)</div>', text, re.S)[1])
    sensor, when, count, why = re.findall(r">([^<]*)</td>", row)
    start, end = map(float, re.findall(r"[\d.]+", when))
    assert sensor == "gps" and "positions on /gps/fix" in why
    assert start == 20.0 and 24.8 <= end < 28.0
    assert int(count.split()[0]) == round(5.0 * (end - start)) + 1
    line = re.search(r"With no filter: (\S+) m RMS from the positions on /gps/fix", printed)
    assert line[0] in text and "error with no filter" in text
    assert float(line[1]) == pytest.approx((2 * 2.0**2 + 30.0**2 * 5 / 29) ** 0.5, rel=0.05)


def test_a_filter_that_is_worse_than_a_raw_sensor_did_not_run_well(recorded, command, tmp_path):
    fixes = [(stamp_of(m), m.latitude, m.longitude) for _, t, _, m in recorded.drive if "fix" in t]
    rows = "".join(f"{t + 0.001:.4f},{north:.9f},{east:.9f}\n" for t, north, east in fixes[5:-5])
    (tmp_path / "fixes.csv").write_text("t,latitude,longitude\n" + rows)
    page, headlines = tmp_path / "report.html", []
    for reference in (recorded.reference, tmp_path / "fixes.csv"):
        printed = command("replay", recorded.bag, "--report", page, "--reference", reference).out
        headlines.append(re.search("<h1>(.*)</h1>", page.read_text("utf-8"))[1])
    assert "ran well" in headlines[0] and "worse than no filter" in headlines[1]
    assert "warning: the estimate is further from the reference than the positions" in printed


def test_a_long_series_is_thinned_evenly():
    series = Series()
    for number in range(100_000):
        series.add((number,))
    assert series.columns(1)[0].tolist() == list(range(0, 100_000, 16))
