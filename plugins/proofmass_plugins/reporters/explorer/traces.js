// Drawing a panel: the envelopes of its traces, its axes and the sections.

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b07c00", "#444444"];
const MARGIN = { left: 80, right: 12, top: 20, bottom: 22 }; // the top holds the sections' numbers

function unpacked(text, Type) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = characters.charCodeAt(at);
  return new Type(bytes.buffer);
}

// Turn a recording's texts into arrays. A bin of one sample has no `last` or `high` of its own.
function unpack(recording) {
  const { bins, start, end, width, interval } = recording;
  if (recording.first) {
    recording.first = unpacked(recording.first, Float64Array);
    recording.last = recording.last ? unpacked(recording.last, Float64Array) : recording.first;
  } else {
    recording.first = Float64Array.from({ length: bins }, (_, at) => start + at * width * interval);
    recording.last = recording.first.map((time) => Math.min(time + width * interval, end) - interval);
  }
  for (const trace of recording.panels.flatMap((panel) => panel.traces)) {
    const values = (text) =>
      Float64Array.from(unpacked(text, Float32Array), (value) => (value + trace.offset) * trace.scale);
    trace.low = values(trace.low);
    trace.high = trace.high ? values(trace.high) : trace.low;
  }
}

function firstAtOrAfter(times, time) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

// Merge the bins in view into at most one box for each pixel. `joined` boxes have no gap before them.
function boxesOf(recording, trace, view, pixel) {
  const { first, last, gap, bins } = recording;
  const stop = Math.min(firstAtOrAfter(first, view.stop) + 1, bins);
  const boxes = [];
  let [box, joined] = [null, false];
  for (let at = Math.max(firstAtOrAfter(last, view.start) - 1, 0); at < stop; at++) {
    const [low, high] = [trace.low[at], trace.high[at]];
    if (Number.isNaN(low) || first[at] - last[at - 1] > gap) joined = false;
    if (Number.isNaN(low)) continue;
    if (box && first[at] - box.first < pixel && box.last >= view.start && first[at] <= view.stop) {
      box.last = last[at];
      box.low = Math.min(box.low, low);
      box.high = Math.max(box.high, high);
    } else {
      boxes.push((box = { first: first[at], last: last[at], low, high, joined }));
    }
    joined = true;
  }
  return boxes;
}

function rangeOf(boxes, view) {
  let [low, high] = [Infinity, -Infinity];
  for (const box of boxes) {
    if (box.last >= view.start && box.first <= view.stop) {
      [low, high] = [Math.min(low, box.low), Math.max(high, box.high)];
    }
  }
  if (low > high) return [0, 1];
  const margin = (high / 20 - low / 20) || Math.abs(high) / 1000 || 1;
  return [low - margin, high + margin];
}

// Give about `count` round values in a range, each with its text.
function ticksOf(low, high, count) {
  const rough = high / count - low / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const values = Array.from({ length: count + 1 }, (_, at) => (Math.ceil(low / step) + at) * step);
  return values.filter((value) => value <= high).map((value) => {
    const rounded = Number(value.toPrecision(12));
    return [value, Math.abs(rounded) >= 1e10 ? rounded.toExponential() : String(rounded)];
  });
}

class Panel {
  constructor(canvas, traces) {
    this.canvas = canvas;
    this.traces = traces;
  }

  get width() {
    return Math.max(this.canvas.clientWidth - MARGIN.left - MARGIN.right, 1);
  }

  timeAt(x, view) {
    return view.start + ((x - MARGIN.left) / this.width) * (view.stop - view.start);
  }

  xOf(time, view) {
    return MARGIN.left + ((time - view.start) / (view.stop - view.start)) * this.width;
  }

  draw(sections, view) {
    const { canvas, width } = this;
    const pen = this.clearedPen();
    const bottom = canvas.clientHeight - MARGIN.bottom;
    const pixel = (view.stop - view.start) / width;
    const boxes = this.traces.map((trace) =>
      trace.hidden ? [] : boxesOf(sections.recording, trace, view, pixel),
    );
    const [low, high] = rangeOf(boxes.flat(), view);
    const x = (time) => MARGIN.left + (time - view.start) / pixel;
    const y = (value) => bottom - ((value / 2 - low / 2) / (high / 2 - low / 2)) * (bottom - MARGIN.top);
    const xTicks = ticksOf(view.start, view.stop, Math.ceil(width / 90));
    drawAxes(pen, xTicks, ticksOf(low, high, 6), x, y, width, bottom);
    pen.beginPath();
    pen.rect(MARGIN.left, 0, width, bottom);
    pen.clip();
    for (const item of sections.items) {
      if (item.stop > view.start && item.start < view.stop) {
        const ends = [Math.max(x(item.start), MARGIN.left - 2), Math.min(x(item.stop), canvas.clientWidth)];
        drawSection(pen, item, item === sections.selected, ...ends, bottom);
      }
    }
    boxes.forEach((own, at) => drawTrace(pen, own, COLOURS[at], x, y));
  }

  clearedPen() {
    const { canvas } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "12px system-ui, sans-serif";
    pen.textBaseline = "middle";
    return pen;
  }
}

function drawAxes(pen, xTicks, yTicks, x, y, width, bottom) {
  pen.fillStyle = "#e6e6e6";
  for (const [time] of xTicks) pen.fillRect(x(time), MARGIN.top, 1, bottom - MARGIN.top);
  for (const [value] of yTicks) pen.fillRect(MARGIN.left, y(value), width, 1);
  pen.fillStyle = pen.strokeStyle = "#555";
  pen.strokeRect(MARGIN.left, MARGIN.top, width, bottom - MARGIN.top);
  pen.textAlign = "right";
  for (const [value, text] of yTicks) pen.fillText(text, MARGIN.left - 5, y(value), MARGIN.left - 6);
  pen.textAlign = "center";
  for (const [time, text] of xTicks) pen.fillText(text, x(time), bottom + MARGIN.bottom / 2);
}

function drawSection(pen, item, selected, left, right, bottom) {
  const out = item.dropped || item.cut;
  pen.fillStyle = out ? "#b00020" : "#3c6e8f";
  pen.globalAlpha = selected ? 0.25 : 0.12;
  pen.fillRect(left, 0, right - left, bottom);
  pen.fillRect(left, 0, right - left, MARGIN.top);
  pen.globalAlpha = selected ? 1 : 0.4;
  for (const edge of [left, right]) pen.fillRect(edge - 0.5, 0, selected ? 2 : 1, bottom);
  pen.globalAlpha = 1;
  pen.fillStyle = "#1c1c1c";
  const name = item.dropped ? `×${nameOf(item)}` : nameOf(item);
  const text = [`${name} ${item.label}`, name].find((own) => pen.measureText(own).width < right - left + 6);
  if (text) pen.fillText(text.trim(), (left + right) / 2, MARGIN.top / 2);
}

function drawTrace(pen, boxes, colour, x, y) {
  pen.fillStyle = pen.strokeStyle = colour;
  pen.globalAlpha = 0.85;
  pen.beginPath();
  for (const box of boxes) {
    const [left, right, top, bottom] = [x(box.first), x(box.last), y(box.high), y(box.low)];
    pen.fillRect(left - 0.75, top - 0.75, right - left + 1.5, bottom - top + 1.5);
    if (box.joined) pen.lineTo(left, (top + bottom) / 2);
    pen.moveTo(right, (top + bottom) / 2);
  }
  pen.stroke();
}
