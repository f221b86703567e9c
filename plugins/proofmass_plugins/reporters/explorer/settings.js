"use strict";
// The sections as edited, and the settings that say so to `proofmass run`.

// A label holds nothing that bash, PowerShell or cmd would change within double quotes.
const NOT_IN_LABEL = /[^\p{L}\p{N} _.+\/°-]/gu;
const LONGEST_COMMAND = 8000; // cmd takes 8,191 characters in all

// The decimals that tell one sample's time from the next.
function decimalsOf(interval) {
  return Math.min(Math.max(Math.ceil(-Math.log10(interval / 2)), 0), 15);
}

// A run takes the first sample at or after a time, so rounding down keeps the sample.
function roundedDown(time, decimals) {
  return Number((Math.floor(time * 10 ** decimals + 1e-6) / 10 ** decimals).toFixed(decimals));
}

// The sections of one kind in one recording. A "cut" is a stretch of time to leave out.
class Sections {
  constructor(recording, proposal) {
    this.recording = recording;
    this.proposal = proposal;
    this.decimals = recording.timed ? decimalsOf(recording.interval) : 0;
    this.reset();
  }

  reset() {
    this.items = this.proposal.sections.map(([number, ...times]) => {
      const [start, stop] = times.map((time) => roundedDown(time, this.decimals));
      return { number, start, stop, label: "", dropped: false, cut: false, found: { start, stop } };
    });
    this.selected = null;
  }

  get kept() {
    return this.items.filter((item) => !item.dropped && !item.cut).sort((a, b) => a.start - b.start);
  }

  get cuts() {
    return this.items.filter((item) => item.cut);
  }

  get dropped() {
    return this.items.filter((item) => item.dropped);
  }

  // Whether something was done that only `sections` can say.
  get edited() {
    return this.kept.some(
      ({ found, label, start, stop }) => !found || label || start !== found.start || stop !== found.stop,
    );
  }

  add(start, stop, cut) {
    const item = { number: null, start, stop, label: "", dropped: false, cut, found: null };
    this.place(item, start, stop);
    this.items.push(item);
    return (this.selected = item);
  }

  // Keep a section within the recording, and at least a sample long.
  place(item, start, stop) {
    const { start: first, end, interval } = this.recording;
    const least = interval + (this.decimals ? 10 ** -this.decimals : 0);
    const from = Math.max(Math.min(start, stop, end - least), first);
    const to = Math.min(Math.max(start, stop, from + least), end);
    [item.start, item.stop] = [from, to].map((time) => roundedDown(time, this.decimals));
  }

  move(item, start) {
    const length = item.stop - item.start;
    const from = Math.max(Math.min(start, this.recording.end - length), this.recording.start);
    this.place(item, from, from + length);
  }

  // A section that was found can be restored. One that was added just goes.
  drop(item) {
    if (item.found) {
      Object.assign(item, item.found, { dropped: !item.dropped });
    } else {
      this.items = this.items.filter((other) => other !== item);
      this.selected = null;
    }
  }
}

function nameOf(item) {
  return item.cut ? "left out" : String(item.number ?? "new");
}

function quotedLabel(label) {
  return /^[+-]?[a-z]\w*$/i.test(label) && !/^null$/i.test(label) ? label : `'${label}'`;
}

function sectionsValue(items, times) {
  const labels = items.map((item) => item.label.trim());
  if (labels.every(Boolean) && new Set(labels).size === labels.length) {
    return `{${items.map((item, at) => `${quotedLabel(labels[at])}: [${times(item)}]`).join(", ")}}`;
  }
  const lead = (at) => (labels[at] ? `${quotedLabel(labels[at])}, ` : "");
  return `[${items.map((item, at) => `[${lead(at)}${times(item)}]`).join(", ")}]`;
}

// Give the text to paste and a hint. `form` is "sections", "numbers" or "times". `numbers` are
// those dropped in all recordings, and `rate` is the user's, for a recording that has none.
function settingOf(sections, form, numbers, rate) {
  const { recording, kept, cuts, dropped } = sections;
  const stated = form === "sections" ? kept : [];
  const spans = form === "times" ? [...dropped, ...cuts] : cuts;
  const excluded = form === "numbers" ? numbers : [];
  const needsTimes = stated.length + spans.length > 0;
  if (form === "sections" ? !kept.length : !spans.length && !excluded.length) {
    const hint = form === "sections" ? "Add a section." : "Drop a section, or leave out a stretch.";
    return { text: "", hint };
  }
  if (needsTimes && !recording.timed && !(rate > 0)) {
    return { text: "", hint: "Times need the sample rate, which the file does not say: enter it." };
  }
  const decimals = recording.timed || !needsTimes ? sections.decimals : decimalsOf(1 / rate);
  const typed = (time) => (recording.timed ? time : roundedDown(time / rate, decimals)).toFixed(decimals);
  const times = (item) => [item.start, item.stop].map((time) => withoutZeros(typed(time))).join(", ");
  const exclude = [...excluded, ...spans.map((item) => `[${times(item)}]`)];
  const text = [
    needsTimes ? recording.choice : "",
    needsTimes && !recording.timed ? `--set rate=${rate}` : "",
    stated.length ? `--set "sections=${sectionsValue(stated, times)}"` : "",
    exclude.length ? `--set "exclude=[${exclude.join(", ")}]"` : "",
  ].filter(Boolean).join(" ");
  return { text, hint: hintFor(sections, form, needsTimes, text) };
}

function withoutZeros(number) {
  return number.includes(".") ? number.replace(/\.?0+$/, "") : number;
}

function hintFor(sections, form, needsTimes, text) {
  const { recording, kept, edited } = sections;
  const hints = [
    {
      sections: `A run uses these in place of the ${sections.proposal.what} that it would find.`,
      numbers: "For a pose calibration that finds the rests itself. In other recipes, exclude by time.",
      times: "For any recipe.",
    }[form],
  ];
  if (form !== "sections" && edited) {
    hints.push("Your new edges, labels and sections count only if you state the sections.");
  }
  if (form === "sections" && kept.some((item, at) => at && item.start < kept[at - 1].stop)) {
    hints.push("Some sections overlap.");
  }
  if (needsTimes && recording.shared) {
    hints.push(
      recording.choice
        ? "The first setting keeps the run to this recording; without it the times count in each."
        : "The times count in each recording: choose this one with group or where.",
    );
  }
  if (form === "numbers" && recording.shared) {
    hints.push("It holds the dropped rests of all recordings, and none of their other edits.");
  }
  if (text.length > LONGEST_COMMAND) {
    hints.push("This is too long for cmd: use another shell, or exclude.");
  }
  return hints.join(" ");
}
