// Controls, made from each block's own list of keys.

import { byId, make, setText } from "./dom.js";

/** @import { Control, State } from "./dom.js" */
/** @typedef {(block: string, key: string, value: string) => Promise<string>} Send gives the refusal, or nothing */

let nextId = 0;

class Field {
  /**
   * @param {string} block
   * @param {Control} control
   * @param {Send} send
   */
  constructor(block, control, send) {
    const id = `control-${nextId++}`;
    const attributes = { id, name: `${block}.${control.key}`, title: control.doc, "aria-describedby": `${id}-error` };
    const ranged = control.min !== undefined && (control.max ?? 0) < 1e9;
    const hint = ranged ? `${control.min} to ${control.max} ${control.unit}` : control.unit;
    this.control = control;
    /** Whether the field holds something that the block has not taken. */
    this.edited = false;
    this.error = make("p", { id: `${id}-error`, role: "alert" });
    this.input = control.choices
      ? make("select", attributes, ...control.choices.map((choice) => make("option", {}, choice)))
      : make("input", { ...attributes, type: control.kind === "flag" ? "checkbox" : "text", placeholder: "auto", autocomplete: "off" });
    this.row = make("div", { class: "control" }, make("label", { for: id }, control.key, make("small", {}, hint)), this.input, this.error);
    this.input.addEventListener("input", () => (this.edited = true));
    this.input.addEventListener("change", () => this.submit(block, send));
    this.input.addEventListener("keydown", (event) => this.press(/** @type {KeyboardEvent} */ (event)));
  }

  /**
   * Escape gives up an edit, and the arrows step a number.
   * @param {KeyboardEvent} event
   */
  press(event) {
    const way = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (event.key === "Escape") {
      this.refuse("");
      this.edited = false;
    } else if (way && this.control.min !== undefined && this.input.value !== "" && Number.isFinite(Number(this.input.value))) {
      event.preventDefault();
      const step = this.control.kind === "integer" ? 1 : this.control.unit === "Hz" ? 1e5 : 0.1;
      this.input.value = String(Number((Number(this.input.value) + way * step).toFixed(6)));
      this.input.dispatchEvent(new Event("change"));
    }
  }

  /** @param {string} reason */
  refuse(reason) {
    setText(this.error, reason);
    this.input.ariaInvalid = String(reason !== "");
  }

  /**
   * @param {string} block
   * @param {Send} send
   */
  async submit(block, send) {
    const { input, control } = this;
    const value = input instanceof HTMLInputElement && control.kind === "flag" ? String(input.checked) : input.value.trim();
    this.edited = true;
    const refusal = await send(block, control.key, value || (control.default ?? "auto"));
    this.refuse(refusal);
    // Refused text stays, to be corrected. An accepted value waits for the state that shows it.
    setTimeout(() => (this.edited = input.type === "text" && this.error.textContent !== ""), 400);
  }

  /** @param {Control} control */
  update(control) {
    this.control = control;
    if (this.edited) return;
    if (this.input instanceof HTMLInputElement && control.kind === "flag") this.input.checked = control.value === "true";
    else if (this.input.value !== (control.value ?? "")) this.input.value = control.value ?? "";
  }
}

export class Controls {
  /** @param {Send} send */
  constructor(send) {
    this.send = send;
    /** @type {Map<string, {box: HTMLFieldSetElement, fields: Map<string, Field>}>} */
    this.groups = new Map();
    byId("controls").replaceChildren();
  }

  /**
   * Fields that stay are kept as they are, so that the focus stays too.
   * @param {State} state
   * @param {boolean} running
   */
  update(state, running) {
    for (const { name, type, controls } of state.blocks.filter((block) => block.controls.length > 0)) {
      const title = () => make("legend", {}, `${name} `, make("small", {}, type === name ? "" : (type ?? "")));
      const group = this.groups.get(name) ?? { box: byId("controls").appendChild(make("fieldset", {}, title())), fields: new Map() };
      this.groups.set(name, group);
      group.box.disabled = !running;
      for (const [key, field] of group.fields) {
        if (!controls.some((control) => control.key === key)) {
          field.row.remove();
          group.fields.delete(key);
        }
      }
      for (const control of controls) {
        const field = group.fields.get(control.key) ?? new Field(name, control, this.send);
        if (!group.fields.has(control.key)) group.box.append(field.row);
        group.fields.set(control.key, field);
        field.update(control);
      }
    }
  }
}
