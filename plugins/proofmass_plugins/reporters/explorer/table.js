// The table of sections, in which all that the mouse does can also be typed.

// Text goes in as text only, never as markup.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

class Table {
  // `changed(hint)` is called after each edit, and `show(item)` to zoom to a section.
  constructor(body, changed, show) {
    Object.assign(this, { body, changed, show, rows: new Map() });
  }

  // Rows are kept and updated, so that the one being typed in keeps the focus.
  update(sections) {
    const items = new Set(sections.items);
    for (const [item, row] of this.rows) {
      if (!items.has(item)) {
        this.rows.delete(item);
        row.line.remove();
      }
    }
    for (const item of items) {
      if (!this.rows.has(item)) this.rows.set(item, this.newRow(sections, item));
      const { line, label, start, stop, drop } = this.rows.get(item);
      const state = JSON.stringify([item, item === sections.selected]);
      if (line.state === state) continue;
      line.state = state;
      line.classList.toggle("selected", item === sections.selected);
      line.classList.toggle("dropped", item.dropped);
      [start.value, stop.value] = [item.start, item.stop];
      start.disabled = stop.disabled = item.dropped;
      label.disabled = item.dropped || item.cut;
      drop.textContent = item.dropped ? "Restore" : item.found ? "Drop" : "Remove";
    }
  }

  newRow(sections, item) {
    const name = nameOf(item);
    const edge = (which) => element("input", { type: "number", step: "any", ariaLabel: `${which} of ${name}` });
    const [start, stop] = [edge("start"), edge("stop")];
    const label = element("input", { value: item.label, ariaLabel: `label of ${name}` });
    const show = element("button", { onclick: () => this.show(item) }, "Show");
    const drop = element("button");
    const cells = [[label], [start], [stop], [show, " ", drop]].map((own) => element("td", {}, ...own));
    const line = element("tr", {}, element("th", { scope: "row" }, name), ...cells);
    start.onchange = stop.onchange = () => {
      const times = [start.valueAsNumber, stop.valueAsNumber];
      if (times.every(Number.isFinite)) sections.place(item, ...times);
      line.state = null;
      this.changed();
    };
    label.oninput = () => {
      item.label = label.value.replace(NOT_IN_LABEL, "");
      const refused = item.label !== label.value;
      if (refused) label.value = item.label;
      this.changed(refused ? "A label takes letters, digits, spaces and _ . + - / °, which every shell passes on." : "");
    };
    drop.onclick = () => {
      sections.drop(item);
      this.changed();
    };
    line.addEventListener("focusin", () => {
      sections.selected = item;
      this.changed();
    });
    this.body.append(line);
    return { line, label, start, stop, drop };
  }
}
