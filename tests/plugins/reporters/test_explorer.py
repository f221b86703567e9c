"""The page of `inspect --plot`: what it holds, and what a browser makes of it."""

import base64
import json
import re
import shlex
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import proofmass
from proofmass_plugins.reporters.explorer import envelope, proposals

RATE, POSES = 50, 14  # each pose is held for 4 s of every 5 s
RNG = np.random.default_rng


def write(name, columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(name, rows, "%.12g", ",", header=",".join(columns), comments="", encoding="utf-8")
    return name


def posed(seed=0):
    rng = RNG(seed)
    poses = rng.normal(size=(POSES, 3))
    poses /= np.linalg.norm(poses, axis=1, keepdims=True)
    time = np.arange((5 * POSES - 1) * RATE) / RATE
    knots = np.add.outer(5 * np.arange(POSES), [0, 4]).ravel()
    axes = [np.interp(time, knots, np.repeat(axis, 2)) for axis in poses.T]
    noisy = [axis + rng.normal(0, 1e-3, len(time)) for axis in axes]
    return {
        "time (s)": 1000 + time,
        **dict(zip(("ax (g)", "ay (g)", "az (g)"), noisy, strict=True)),
    }


def inspected(cli, file, *settings):
    done = cli("inspect", file, "--plot", "look.html", "--overwrite", *settings)
    assert done.status == 0, done.err
    html = Path("look.html").read_text("utf-8")
    return json.loads(re.findall('id="data">(.*)</script>', html)[0])


def unpacked(text, dtype="<f4"):
    return np.frombuffer(base64.b64decode(text), dtype).astype(float)


def poses_of_run(cli, file, setting=""):
    """Give the number, start and stop of each pose that the ellipsoid uses."""
    skipped = ("--set", "draws=0", "--skip", "report", "--out", "out", "--overwrite")
    done = cli("run", "ellipsoid", file, *shlex.split(setting), *skipped)
    assert done.status == 0, done.err
    return proofmass.load("out")["poses"].array(["section", "start", "stop"])


@pytest.mark.parametrize("settings", ["", "--set during=[7,69]"])
def test_the_rests_are_those_that_a_run_numbers(cli, settings):
    columns = {name: np.delete(own, range(560, 600)) for name, own in posed().items()}
    (recording,) = inspected(cli, write("a.csv", columns), *settings.split())
    (rests,) = recording["proposals"]
    assert rests["numbered"] and len(rests["sections"]) >= POSES - 1
    np.testing.assert_allclose(rests["sections"], poses_of_run(cli, "a.csv", settings), atol=1e-9)


@pytest.mark.parametrize(
    "rows", ["1,2,3\n", "1,nan,nan\n2,nan,1\n", "1e308,1,1\n-1e308,1,1\n" * 99]
)
def test_any_numbers_give_a_page(cli, rows):
    Path("a.csv").write_text(f"ax,ay,az\n{rows}")
    (recording,) = inspected(cli, "a.csv", "--set", "rate=10")
    assert np.isfinite(unpacked(recording["panels"][0]["traces"][0]["low"])).all()


def test_a_thinned_search_finds_the_rests_but_claims_no_numbers(cli, monkeypatch):
    for module in (envelope, proposals):
        monkeypatch.setattr(module, "MOST_KEPT", 2000)
    (recording,) = inspected(cli, write("a.csv", posed()))
    (rests,) = recording["proposals"]
    assert not rests["numbered"] and "one of every 2 samples" in recording["notes"][0]
    middles = np.mean(np.array(rests["sections"])[:, 1:], axis=1)
    np.testing.assert_allclose(middles, 2 + 5 * np.arange(POSES), atol=0.5)


def test_a_long_recording_keeps_its_peak_its_gap_and_its_small_changes(cli):
    time = np.arange(400_000) / 1000
    time[300_001:] += 50
    values = 1e6 + 1e-3 * np.sin(time)
    values[234_567], values[1000:2000], values[5] = 1e6 + 9, np.nan, np.inf
    np.save("a.npy", np.rec.fromarrays([time, values], names=["time", "x"]))
    (recording,) = inspected(cli, "a.npy", "--set", "time_unit=s")
    (trace,) = recording["panels"][0]["traces"]
    first, last = (unpacked(recording[end], "<f8") for end in ("first", "last"))
    high = unpacked(trace["high"]) + trace["offset"]
    assert Path("look.html").stat().st_size < 3e6 and recording["width"] > 1
    peak = np.nanargmax(high)
    assert first[peak] <= 234.567 <= last[peak] and high[peak] == pytest.approx(1e6 + 9, abs=1e-5)
    assert np.max(last - first) < 0.01 and np.isnan(high[(first >= 1) & (last < 2)]).all()
    np.testing.assert_allclose(
        high[first > 300] - 1e6, 1e-3 * np.sin(first[first > 300]), atol=1e-5
    )


@pytest.mark.parametrize("what", ["plateaus", "bursts"])
def test_plateaus_and_bursts_lead_where_they_fit(cli, what):
    time = np.arange(6000) / 200
    speed = np.interp(time, [0, 1, 9, 11, 19, 21, 29, 30], [0, 1, 1, 2, 2, 3, 3, 0])
    columns = {"time (s)": time, "ax (g)": RNG(0).normal(0, 1e-3, len(time))}
    if what == "plateaus":
        columns["encoder"] = np.floor(np.cumsum(speed) / 200 * 4096) % 4096
        columns["ax (g)"] += speed**2
    else:
        columns["ax (g)"] += np.sin(2 * np.pi * 20 * time) * (np.abs(time % 10 - 5) < 4)
    found = inspected(cli, write("a.csv", columns))[0]["proposals"]
    assert [own["what"] for own in found] == [what, "rests"] and not found[0]["numbered"]
    inwards = (np.array(found[0]["sections"])[:, 1:] - [[1, 9], [11, 19], [21, 29]]) * [1, -1]
    # A plateau is trimmed until it has settled, but never reaches into a ramp.
    assert inwards.min() > -0.02 and inwards.max() < (0.8 if what == "plateaus" else 0.02)


def test_a_renderer_without_an_explorer_still_draws_the_page(cli):
    Path("a_plain.py").write_text(
        "import proofmass\n"
        "class Plain:\n"
        "    def page(self, title, lines=(), tables=(), plots=()):\n"
        "        return f'{title}: {len(plots[0].series)} traces'\n"
        "    def image(self, plots, path): ...\n"
        "@proofmass.hookimpl\n"
        "def proofmass_renderers(): return [Plain()]\n"
    )
    cli("inspect", write("a.csv", posed()), "--plot", "look.html", "--plugin", "a_plain.py")
    assert Path("look.html").read_text() == "a.csv: 3 traces"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    if not path:
        pytest.skip("chromium is not on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        started = playwright.chromium.launch(executable_path=path, args=flags)
        yield started
        started.close()


@pytest.fixture
def opened(browser, cli):
    """Open a file's page. It must raise no error and ask for nothing but itself."""
    page = browser.new_page(viewport={"width": 1200, "height": 1100})
    faults, requests = [], []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: requests.append(request.url))

    def open_page(file, *settings):
        inspected(cli, file, *settings)
        page.goto(Path("look.html").absolute().as_uri())
        return page

    yield open_page
    page.close()
    assert not faults and set(requests) == {Path("look.html").absolute().as_uri()}


def in_view(page):
    return [float(end) for end in re.findall(r"[\d.]+", page.inner_text("#view"))[:2]]


def point(page, time, y=100):
    """Give the position of a time in the first plot."""
    page.locator("canvas").first.scroll_into_view_if_needed()
    box, (start, stop) = page.locator("canvas").first.bounding_box(), in_view(page)
    return box["x"] + 80 + (time - start) / (stop - start) * (box["width"] - 92), box["y"] + y


def drag(page, start, stop, y=100):
    source, target = point(page, start, y), point(page, stop, y)
    page.mouse.move(*source)
    page.mouse.down()
    page.mouse.move(*target, steps=2)
    page.mouse.up()


def copied(page):
    """Press Copy, and paste into a field. Only what no shell changes may come out."""
    page.click("#copy")
    page.get_by_text("Copied.").wait_for()
    page.evaluate(
        "document.body.append(Object.assign(document.createElement('input'), {id: 'to'}))"
    )
    page.press("#to", "ControlOrMeta+v")
    text = page.input_value("#to")
    page.locator("#to").evaluate("field => field.remove()")
    assert re.fullmatch(r"""(--set (rate=\d+|"[\w =,:.'+\[\]{}-]+") ?)+""", text)
    return text


@pytest.mark.slow
def test_what_the_mouse_edits_is_what_a_run_uses(cli, opened):
    page = opened(write("a.csv", posed()))
    found = poses_of_run(cli, "a.csv")
    np.testing.assert_array_equal(poses_of_run(cli, "a.csv", copied(page)), found)

    page.get_by_role("button", name="Drop").nth(2).click()
    assert copied(page) == '--set "exclude=[3]"'
    without = np.delete(found, 2, axis=0)
    np.testing.assert_array_equal(poses_of_run(cli, "a.csv", copied(page)), without)
    page.get_by_label("exclude by time").check()
    np.testing.assert_array_equal(poses_of_run(cli, "a.csv", copied(page)), without)

    page.mouse.move(*point(page, 10))
    page.mouse.wheel(0, -600)
    page.get_by_text("0 to 69 s").wait_for(state="hidden")
    assert in_view(page) == pytest.approx([7.5, 24.75], abs=0.1)
    drag(page, 12, 17)
    assert in_view(page) == pytest.approx([2.5, 19.75], abs=0.1)
    drag(page, found[1, 1], 6.5)
    drag(page, found[3, 2], 17)
    drag(page, 16, 16.5, y=10)
    page.keyboard.down("Shift")
    drag(page, 11, 13)
    page.keyboard.up("Shift")
    page.get_by_label("label of 2", exact=True).press_sequentially('-x "$up`!%')
    page.get_by_label("state the sections").check()
    wanted = found.copy()
    wanted[1, 1], wanted[2, 1:], wanted[3, 1:] = 6.5, (11, 13), (found[3, 1] + 0.5, 17.5)
    np.testing.assert_allclose(poses_of_run(cli, "a.csv", copied(page)), wanted, atol=0.06)
    assert list(proofmass.load("out")["poses"]["label"].value[:3]) == ["", "-x up", ""]


@pytest.mark.slow
def test_the_keyboard_alone_will_do_and_any_label_arrives(cli, opened):
    page = opened(write("a.csv", posed()))
    page.locator("canvas").first.focus()
    for key in ("+", "ArrowRight"):
        page.keyboard.press(key)
    assert in_view(page) == pytest.approx([24.15, 58.65])
    for key in ("0", "n", "n", "Delete"):
        page.keyboard.press(key)
    assert page.input_value("#setting") == '--set "exclude=[2]"'
    for key in ("Delete", "x"):
        page.keyboard.press(key)
    assert page.input_value("#setting") == '--set "exclude=[[31.05, 37.95]]"'
    page.keyboard.press("Delete")
    labels = ["+x", "-x", "null", "no", "90", "1e3", "0123", "a b", *"cdefgh"]
    for number, label in enumerate(labels, 1):
        page.get_by_label(f"label of {number}", exact=True).fill(label)
    page.get_by_label("start of 1", exact=True).fill("1.5")
    page.keyboard.press("Tab")
    assert copied(page).startswith('--set "sections={+x: [1.5, ')
    assert poses_of_run(cli, "a.csv", copied(page))[0, 1] == pytest.approx(1.5)
    assert list(proofmass.load("out")["poses"]["label"].value) == labels


@pytest.mark.slow
def test_names_stay_text_and_a_missing_rate_is_asked_for(cli, opened):
    names = ["</script><img src=x onerror=alert(1)>", "<!--<script>", "<b>{{7*7}}&amp;"]
    values = np.column_stack(list(posed().values())[1:])
    rows = [f"{x},{y},{z},word" for x, y, z in values]
    Path("a.csv").write_text("\n".join([",".join([*names, "<i>note"]), *rows]))
    page = opened("a.csv")
    assert all(name in page.inner_text("body") for name in [*names, "<i>note"])
    assert not page.locator("img, b, i").count() and page.locator("script").count() == 2
    assert page.is_disabled("#copy") and "sample rate" in page.inner_text("#hint")
    page.fill("#rate", str(RATE))
    middles = poses_of_run(cli, "a.csv", copied(page))[:, 1:].mean(axis=1)
    np.testing.assert_allclose(middles, 2 + 5 * np.arange(POSES), atol=0.3)


@pytest.mark.slow
def test_one_of_two_sensors_is_chosen_and_the_stored_resolution_is_told(cli, opened):
    with h5py.File("a.h5", "w") as file:
        for group, repeats in (("imu0", 30), ("imu1", 1)):
            for name, values in list(posed(repeats).items())[1:]:
                file[f"{group}/{name[:2]}"] = np.tile(values, repeats)
    reading = f"--set rate={RATE} --set unit=g"
    page = opened("a.h5", *reading.split())
    assert "stored resolution" not in page.inner_text("#view")
    for _ in range(6):
        page.click("#zoom-in")
    assert "stored resolution" in page.inner_text("#view")
    page.select_option("#recording", index=1)
    page.get_by_role("button", name="Drop").first.click()
    assert page.get_by_label("exclude by number").is_disabled()
    used = poses_of_run(cli, "a.h5", f"{reading} {copied(page)}")
    assert used[:, 0].tolist() == list(range(2, POSES + 1))


@pytest.mark.slow
def test_numbers_run_through_the_groups_of_one_sensor(cli, opened):
    with h5py.File("a.h5", "w") as file:
        for run in (1, 2):
            for name, values in list(posed(run).items())[1:]:
                file[f"run{run}/{name[:2]}"] = values
    reading = f"--set rate={RATE} --set unit=g"
    page = opened("a.h5", *reading.split())
    for index in (0, 1):
        page.select_option("#recording", index=index)
        page.get_by_role("button", name="Drop").first.click()
    used = poses_of_run(cli, "a.h5", f"{reading} {copied(page)}")
    assert set(range(1, 2 * POSES + 1)) - set(used[:, 0]) == {1, POSES + 1}
    page.click("#cut")  # its times need `group`, under which the numbers would be others
    assert page.is_checked("[value=times]") and "group=" in page.input_value("#setting")
