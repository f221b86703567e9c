// The page: what is in view, and what the mouse, the keys and the buttons do.

const GRIP = 5; // pixels from an edge within which it is dragged
const FEWEST_BINS = 8; // in view, at the deepest zoom
const $ = (id) => document.getElementById(id);
const recordings = JSON.parse($("data").textContent);
const table = new Table($("rows"), refresh, zoomTo);
let recording, sections, view, panels;
let chosenForm = null; // until the user chooses, the form follows the edits

function showRecording() {
  recording = recordings[$("recording").selectedIndex];
  if (!recording.kinds) {
    unpack(recording);
    if (!recording.proposals.length) recording.proposals.push({ what: "sections", channels: [], sections: [] });
    recording.kinds = recording.proposals.map((proposal) => new Sections(recording, proposal));
  }
  $("kind").replaceChildren(...recording.proposals.map(({ what }) => element("option", {}, what)));
  $("kinds").hidden = recording.proposals.length < 2;
  $("rating").hidden = recording.timed;
  $("notes").textContent = recording.notes.join(" ");
  for (const edge of ["start", "stop"]) {
    $(`${edge}-heading`).textContent = `${edge} (${recording.timed ? "s" : "sample"})`;
  }
  $("panels").replaceChildren();
  panels = recording.panels.map(newPanel);
  view = { start: recording.start, stop: recording.end };
  showKind();
}

function showKind() {
  sections = recording.kinds[$("kind").selectedIndex];
  const { what, channels, numbered, sections: found } = sections.proposal;
  const numbers = numbered ? "Their numbers are those of the pose calibrations." : "A run may number them otherwise.";
  $("found").textContent = channels.length
    ? `Found in ${channels.join(", ")}: ${found.length} ${found.length === 1 ? what.slice(0, -1) : what}. ${found.length ? numbers : ""}`
    : "None were sought, since this recording does not hold the sensor.";
  refresh();
}

function newPanel({ unit, traces }) {
  const legend = element("div", { className: "row legend" });
  traces.forEach((trace, at) => {
    const box = element("input", { type: "checkbox", checked: !trace.hidden });
    box.style.accentColor = COLOURS[at];
    box.onchange = () => {
      trace.hidden = !box.checked;
      refresh();
    };
    legend.append(element("label", {}, box, trace.name));
  });
  legend.append(`(${unit ?? "unit unknown"})`);
  const ariaLabel = `Plot of ${traces.map((trace) => trace.name).join(", ")}`;
  const canvas = element("canvas", { tabIndex: 0, role: "application", ariaLabel, onkeydown: pressKey });
  canvas.setAttribute("aria-describedby", "help");
  $("panels").append(legend, canvas);
  return withMouse(new Panel(canvas, traces));
}

function refresh(hint = "") {
  for (const panel of panels) panel.draw(sections, view);
  table.update(sections);
  describeView();
  showSetting(hint);
}

function describeView() {
  const { width, interval, timed } = recording;
  const ends = [view.start, view.stop].map((time) => withoutZeros(time.toFixed(sections.decimals)));
  let text = timed ? `${ends.join(" to ")} s from the first sample.` : `Samples ${ends.join(" to ")}; the rate is unknown.`;
  if (width > 1 && view.stop - view.start < width * interval * (panels[0]?.width ?? 0)) {
    text += ` This is the stored resolution: each box spans the minimum and maximum of ${width} samples.`;
    if (timed) text += ` For more, inspect again with --set "during=[${ends.join(", ")}]".`;
  }
  $("view").textContent = text;
}

function showSetting(hint) {
  const rate = $("rate").valueAsNumber;
  // A run numbers its rests anew if it is given a rate, or is kept to one of several recordings.
  const needsTimes = sections.cuts.length > 0;
  const renumbered = (!recording.timed && (rate > 0 || needsTimes)) || (recording.shared && needsTimes);
  const numbered = sections.proposal.numbered && !renumbered;
  const numbers = recordings
    .flatMap((own) => (own.kinds?.[0].proposal.numbered ? own.kinds[0].dropped : []))
    .map((item) => item.number);
  const excludes = sections.dropped.length || sections.cuts.length || (numbered && numbers.length);
  let form = chosenForm ?? (sections.edited || !excludes ? "sections" : "numbers");
  if (form === "numbers" && !numbered) form = "times";
  for (const radio of document.getElementsByName("form")) {
    radio.checked = radio.value === form;
    radio.disabled = radio.value === "numbers" && !numbered;
  }
  const setting = settingOf(sections, form, numbers, rate);
  $("setting").value = setting.text;
  $("copy").disabled = !setting.text;
  $("hint").textContent = hint || setting.hint;
}

function setView(start, length) {
  const from = Math.max(Math.min(start, recording.end - length), recording.start);
  view = { start: from, stop: from + length };
  refresh();
}

function allowedLength(length) {
  const shortest = FEWEST_BINS * recording.width * recording.interval;
  return Math.min(Math.max(length, shortest), recording.end - recording.start);
}

function zoom(factor, about = (view.start + view.stop) / 2) {
  const [before, length] = [view.stop - view.start, allowedLength((view.stop - view.start) * factor)];
  setView(about - ((about - view.start) * length) / before, length);
}

function zoomTo(item) {
  const length = allowedLength(2 * (item.stop - item.start));
  setView((item.start + item.stop - length) / 2, length);
  panels[0]?.canvas.focus();
}

function addInView(cut) {
  const [middle, half] = [(view.start + view.stop) / 2, (view.stop - view.start) / 20];
  sections.add(middle - half, middle + half, cut);
  refresh();
}

function selectNext(step) {
  const items = [...sections.items].sort((a, b) => a.start - b.start);
  const at = items.indexOf(sections.selected);
  const item = (sections.selected = items.at(at < 0 ? Math.min(step, 0) : (at + step) % items.length));
  const length = view.stop - view.start;
  if (item && (item.start < view.start || item.stop > view.stop)) {
    setView((item.start + item.stop - length) / 2, length);
  }
}

function pressKey(event) {
  const [length, item] = [view.stop - view.start, sections.selected];
  const arrow = (sign) => {
    if (!event.shiftKey) setView(view.start + (sign * length) / 5, length);
    else if (item && !item.dropped) sections.move(item, item.start + sign * Math.max(length / 200, recording.interval));
  };
  const drop = () => item && sections.drop(item);
  const action = {
    arrowleft: () => arrow(-1),
    arrowright: () => arrow(1),
    "+": () => zoom(0.5),
    "=": () => zoom(0.5),
    "-": () => zoom(2),
    0: () => zoom(Infinity),
    n: () => selectNext(1),
    p: () => selectNext(-1),
    a: () => addInView(false),
    x: () => addInView(true),
    delete: drop,
    backspace: drop,
  }[event.key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
  refresh();
}

// Say what lies under the pointer: a section, and its "start", "stop", "number" or "body".
function partAt(panel, x, y) {
  const time = panel.timeAt(x, view);
  const items = [sections.selected, ...[...sections.items].reverse()].filter(Boolean);
  const inside = items.find((item) => item.start <= time && time <= item.stop);
  if (inside && !inside.dropped && y < MARGIN.top) return { item: inside, part: "number" };
  let nearest = { item: inside, part: "body", distance: GRIP };
  for (const item of items.filter((own) => !own.dropped)) {
    for (const part of ["start", "stop"]) {
      const distance = Math.abs(panel.xOf(item[part], view) - x);
      if (distance < nearest.distance) nearest = { item, part, distance };
    }
  }
  return nearest;
}

// Start a drag, and give what it does with each new position.
function startDrag(panel, event) {
  const [before, time] = [view, panel.timeAt(event.offsetX, view)];
  const { item, part } = partAt(panel, event.offsetX, event.offsetY);
  const { start, stop } = item ?? {};
  const shift = (x) => panel.timeAt(x, before) - time;
  sections.selected = item;
  if (event.shiftKey) {
    let added = null;
    return (x) => sections.place((added ??= sections.add(time, time, false)), time, time + shift(x));
  }
  return {
    start: (x) => sections.place(item, start + shift(x), stop),
    stop: (x) => sections.place(item, start, stop + shift(x)),
    number: (x) => sections.move(item, start + shift(x)),
    body: (x) => setView(before.start - shift(x), before.stop - before.start),
  }[part];
}

function withMouse(panel) {
  const { canvas } = panel;
  let [drag, pressedAt] = [null, null];
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    [drag, pressedAt] = [startDrag(panel, event), event.offsetX];
    refresh();
  };
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    if (!drag) {
      canvas.style.cursor = { number: "move", body: "grab" }[partAt(panel, offsetX, offsetY).part] ?? "ew-resize";
    } else if (pressedAt === null || Math.abs(offsetX - pressedAt) > 2) { // a shaky click moves nothing
      pressedAt = null;
      drag(offsetX);
      refresh();
    }
  };
  canvas.onlostpointercapture = () => (drag = null);
  canvas.addEventListener("wheel", (event) => {
    if (drag || event.offsetX < MARGIN.left) return; // beside the plot, the page scrolls
    event.preventDefault();
    const pixels = event.deltaMode ? 30 : 1; // some browsers count lines
    const length = view.stop - view.start;
    if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      setView(view.start + (pixels * event.deltaX * length) / panel.width, length);
    } else {
      zoom(2 ** ((pixels * event.deltaY) / 300), panel.timeAt(event.offsetX, view));
    }
  }, { passive: false });
  return panel;
}

async function copy() {
  $("setting").select();
  try {
    await navigator.clipboard.writeText($("setting").value);
    refresh("Copied. Paste it after: proofmass run RECIPE FILE");
  } catch {
    refresh("The browser does not let this page copy. The text is selected: press Ctrl+C.");
  }
}

$("recording").append(...recordings.map(({ name }) => element("option", {}, name)));
$("recordings").hidden = recordings.length < 2;
$("recording").onchange = showRecording;
$("kind").onchange = showKind;
$("zoom-in").onclick = () => zoom(0.5);
$("zoom-out").onclick = () => zoom(2);
$("whole").onclick = () => zoom(Infinity);
$("add").onclick = () => addInView(false);
$("cut").onclick = () => addInView(true);
$("copy").onclick = copy;
$("rate").oninput = window.onresize = () => refresh();
$("reset").onclick = () => {
  sections.reset();
  chosenForm = null;
  refresh();
};
for (const radio of document.getElementsByName("form")) {
  radio.onchange = () => {
    chosenForm = radio.value;
    refresh();
  };
}
showRecording();
