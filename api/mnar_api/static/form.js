// The analysis is one object. The fields and the JSON text are two views of it.

import { element } from "./elements.js";
import { FIELDS } from "./fields.js";
import { Refusal } from "./service.js";

const holder = document.getElementById("fields");
const text = document.getElementById("json");
let analysis = {};
let columns = [];

export function start(given, datasetColumns) {
  analysis = given ?? analysis;
  columns = datasetColumns;
  changed();
  draw();
}

/** From the text, so that a mistake there is never passed over. */
export function current() {
  try {
    return JSON.parse(text.value);
  } catch (error) {
    text.closest("details").open = true;
    throw new Refusal({ cause: `The analysis is not JSON: ${error.message}.`, remedy: "Correct it." });
  }
}

export function blame(field) {
  for (const input of holder.querySelectorAll("[name]")) {
    const own = `analysis.${input.name}`;
    input.ariaInvalid = field === own || Boolean(field?.startsWith(`${own}.`));
  }
}

text.addEventListener("input", () => {
  try {
    const typed = JSON.parse(text.value);
    if (typed?.constructor === Object) analysis = typed;
    draw();
  } catch {
    // It is still being typed.
  }
});

const applies = (field) => field.when?.(analysis) ?? true;
const get = (path) => path.split(".").reduce((part, name) => part?.[name], analysis);

function set(object, [name, ...rest], value) {
  if (rest.length) {
    const inner = object[name]?.constructor === Object ? object[name] : {};
    set(inner, rest, value);
    value = Object.keys(inner).length ? inner : undefined;
  }
  if (value === undefined) delete object[name];
  else object[name] = value;
}

/** Drops what no longer applies, which the service would refuse. */
function changed() {
  for (const field of FIELDS) {
    const path = field.path.split(".");
    const choices = field.required && field.choices(analysis).map(([value]) => value);
    if (choices && !choices.includes(get(field.path))) set(analysis, path, choices[0]);
    if (!applies(field)) set(analysis, path, undefined);
  }
  text.value = JSON.stringify(analysis, null, 2);
}

function draw() {
  const focused = document.activeElement.name;
  holder.replaceChildren(...FIELDS.filter((field) => field.label && applies(field)).map(labelled));
  if (focused) holder.querySelector(`[name="${focused}"]`)?.focus();
}

function labelled(field) {
  const input = Object.assign(control(field, get(field.path)), { name: field.path });
  input.addEventListener("input", () => {
    set(analysis, field.path.split("."), valueOf(field, input));
    changed();
    if (field.required) draw();
  });
  if (field.flag) return element("label", { className: "flag" }, input, field.label);
  return element("label", {}, field.label, input, element("small", {}, field.hint ?? ""));
}

function control(field, value) {
  if (field.flag) return element("input", { type: "checkbox", checked: value === true });
  if (!field.choices) {
    return element("input", { spellcheck: false, value: value == null ? "" : (field.as?.show ?? String)(value) });
  }
  const choices = field.choices(analysis, columns);
  if (value != null && !choices.some(([each]) => each === value)) choices.push([value, value]);
  return element("select", {}, ...choices.map(([each, name]) => new Option(name, each, false, each === value)));
}

function valueOf(field, input) {
  if (field.flag) return input.checked || undefined;
  const typed = field.choices ? input.value : input.value.trim();
  return typed === "" ? undefined : (field.as?.read ?? String)(typed);
}
