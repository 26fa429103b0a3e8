// The controls, and the questions that they put to the server. Text is only ever set as text.

import { Calendar } from "./calendar.js";
import { chart } from "./chart.js";

const $ = (id) => document.getElementById(id);
const RULE_NUMBERS = ["close_above", "reopen_below", "delay_days", "at_least_weeks"];
const THRESHOLDS = RULE_NUMBERS.slice(0, 2);

async function ask(name, body) {
  const response = await fetch(name, body && { method: "POST", body: JSON.stringify(body) }).catch(() => {
    throw new Error("The explorer has stopped. Run `epistrata explore` again, and open its new address.");
  });
  const reply = await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.error), { status: response.status });
  return reply;
}

function showProblem(message) {
  Object.assign($("problem"), { textContent: message, hidden: !message });
  $("answer").classList.toggle("stale", Boolean(message));
}

const facts = await ask("facts").catch((error) => {
  showProblem(error.message);
  throw error;
});
const brush = () => document.querySelector("[name=brush]:checked").value;
const calendar = new Calendar($("calendar"), facts, brush, refresh);
const seconds = facts.statuses.map((_, day) => calendar.date(day) / 1000);
const charts = [...document.querySelectorAll("[data-output]")].map((element) => {
  const { output } = element.dataset;
  return [output, chart(element, seconds, facts.observed[output])];
});

function scenario() {
  const table = { change: calendar.changes };
  if ($("react").checked) table.reaction = Number(Number($("reaction").value).toFixed(3));
  if ($("by-rule").checked) {
    const rule = { watch: $("watch").value };
    for (const key of RULE_NUMBERS) {
      if (!$(key).checkValidity()) throw new Error(`${$(key).labels[0].textContent.trim()}: ${$(key).validationMessage}`);
      rule[key] = $(key).valueAsNumber;
    }
    if (rule.reopen_below > rule.close_above) throw new Error("The level for reopening cannot be above that for closing.");
    if (rule.watch === "spare_beds") {
      Object.assign(rule, { watch: "hospital_occupancy", unit: "spare_beds" });
      for (const key of THRESHOLDS) rule[key] /= 100;
    }
    table.rule = [rule];
  }
  return table;
}

function load({ change = [], rule: [rule] = [], reaction = 0, name, description = "" }) {
  calendar.changes = change;
  $("by-rule").checked = Boolean(rule);
  $("react").checked = reaction > 0;
  if (reaction) Object.assign($("reaction"), { max: Math.max(reaction, 1), value: reaction });
  if (rule) {
    const ofBeds = rule.unit === "spare_beds";
    $("watch").value = ofBeds ? rule.unit : rule.watch;
    for (const key of RULE_NUMBERS) $(key).value = rule[key] * (ofBeds && THRESHOLDS.includes(key) ? 100 : 1);
  }
  if (name) [$("name").value, $("description").value] = [name, description];
  refresh();
}

// One question is under way at a time, and then only the newest state is asked about.
let isAsking = false;
let isOutdated = false;
async function refresh() {
  showControls();
  isOutdated = true;
  if (isAsking) return;
  isAsking = true;
  $("answer").setAttribute("aria-busy", "true");
  while (isOutdated) {
    isOutdated = false;
    try {
      showAnswer(await ask("answer", scenario()));
      showProblem("");
    } catch (error) {
      showProblem(error.message);
    }
  }
  isAsking = false;
  $("answer").setAttribute("aria-busy", "false");
}

function showAnswer({ curves, words, chances }) {
  for (const [output, draw] of charts) draw(curves[output]);
  const text = (tag, className, textContent) => Object.assign(document.createElement(tag), { className, textContent });
  $("words").replaceChildren(
    ...words.map(({ outcome, change, detail }) => {
      const card = document.createElement("div");
      card.append(text("dt", "", outcome), text("dd", "change", change), text("dd", "quiet", detail));
      return card;
    }),
  );
  $("summary").textContent = [words[0], words.at(-1)].map((w) => `${w.outcome}: ${w.change.toLowerCase()}.`).join(" ");
  if (chances || calendar.chances) calendar.showChances(chances);
  $("rule-key").hidden = !chances;
}

function showControls() {
  // A disabled fieldset spares the checkbox in its legend.
  $("rule").disabled = !$("by-rule").checked;
  $("reacting").disabled = !$("react").checked;
  const percent = Math.round(100 - 100 * 0.5 ** $("reaction").value);
  $("reaction-means").textContent = `Twice the deaths: ${percent}% fewer contacts.`;
  $("reaction").setAttribute("aria-valuetext", $("reaction-means").textContent);
}

function suggestThresholds() {
  const peak = facts.peaks[$("watch").value];
  $("close_above").value = peak === undefined ? 50 : Number((peak / 3).toPrecision(1));
  $("reopen_below").value = $("close_above").value / 2;
}

function listSaved(saved) {
  facts.saved = saved;
  $("saved").replaceChildren(new Option("Saved scenarios…", ""), ...saved.map(({ name }) => new Option(name)));
  $("saved").hidden = !saved.length;
}

// Does some work with the named scenario, and shows what came of it.
async function keep(work) {
  if (!$("keep").reportValidity()) return;
  const name = $("name").value.trim().toLowerCase().replace(/[\s_]+/g, "-");
  try {
    $("kept").textContent = await work({ ...scenario(), name, description: $("description").value.trim() || null });
  } catch (error) {
    $("kept").textContent = error.message;
  }
}

async function save(table) {
  $("kept").textContent = "Saving, with all the simulations of the report…";
  const reply = await ask("save", table).catch((error) => {
    if (error.status !== 409 || !confirm(`${error.message} Replace it?`)) throw error;
    return ask("save", { ...table, replace: true });
  });
  listSaved(reply.saved);
  return reply.message;
}

async function download(table) {
  const { file, text } = await ask("download", table);
  const href = URL.createObjectURL(new Blob([text], { type: "application/toml" }));
  Object.assign(document.createElement("a"), { href, download: file }).click();
  return `Downloaded as ${file}.`;
}

$("watch").addEventListener("change", suggestThresholds);
for (const id of ["rule", "reacting"]) $(id).addEventListener("change", refresh);
$("reaction").addEventListener("input", refresh);
$("reset").addEventListener("click", () => load({}));
$("all-open").addEventListener("click", () => load({ change: [{ schools: "open" }], reaction: $("react").checked * $("reaction").value }));
$("saved").addEventListener("change", () => load(facts.saved.find(({ name }) => name === $("saved").value) ?? {}));
$("download").addEventListener("click", () => keep(download));
$("keep").addEventListener("submit", (event) => {
  event.preventDefault();
  keep(save);
});
suggestThresholds();
listSaved(facts.saved);
refresh();
