"use strict";
// The table of atoms and their explanations. Users' text only ever enters the page as text nodes.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const short = (number) => String(Number(number.toPrecision(4)));
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function element(name, className, ...children) {
  const node = document.createElement(name);
  if (className) node.className = className;
  node.append(...children.flat().filter(Boolean));
  return node;
}

function bar(className, share) {
  const fill = element("span", className);
  fill.style.width = `${100 * share}%`;
  return fill;
}

// Ground rules

function marked(text, atom) {
  const parts = atom ? text.split(atom) : [text];
  const mention = (n) => (/\w$/.test(parts[n - 1]) || /^\w/.test(parts[n]) ? atom : element("mark", "", atom));
  return element("code", "", parts.flatMap((part, n) => (n ? [mention(n), part] : [part])));
}

function chip(name, value, observed) {
  const node = element("li", observed ? "chip" : "chip inferred", element("code", "", name), element("b", "", value));
  node.title = observed ? "observed" : "inferred";
  return node;
}

function quantifierView(quantifier) {
  const { text, value, ratio, count, low, high, members, more_members: more } = quantifier;
  const facts = [`Truth ${short(value)}`];
  if (ratio !== null) facts.push(`ratio ${short(ratio)}`);
  if (count !== null) facts.push(`count ${short(count)}`);
  if (low !== null) facts.push(`thresholds ${low} and ${high}`);
  const counts = (member) => short(member.counts) + (low === null || member.condition === 1 ? "" : ` of ${short(member.condition)}`);
  const chips = members.map((member) => chip(member.constant, counts(member), member.observed));
  if (more) chips.push(element("li", "note", `and ${more.toLocaleString("en")} more`));
  const about = [element("code", "", text), element("p", "note", facts.join(" · "))];
  return element("div", "quantifier", about, element("ul", "chips", chips));
}

function ruleView(rule, atom, shown) {
  const chips = rule.atoms.filter(shown).map((each) => chip(each.atom, short(each.value), each.observed));
  return [marked(rule.text, atom), element("ul", "chips", chips), ...rule.quantifiers.map(quantifierView)];
}

const lineOf = (rule) => rule.line !== null && element("span", "note", `line ${rule.line}`);

function showConflict() {
  const item = (rule) => element("li", "push", lineOf(rule), ruleView(rule, null, (each) => each.observed));
  byId("conflicting").append(...data.conflict.map(item));
}

// Explanations. A force of null is that of a hard rule, which no other can outweigh.

const isHeld = (side) => side.pushes.some(([, force]) => force === null);

function balanceView(explanation, scale) {
  const half = (way, arrow) => {
    const side = explanation[way];
    const forces = side.pushes.map(([, force]) => Math.abs(force));
    const rest = side.total - forces.reduce((sum, force) => sum + force, 0);
    const pieces = forces.map((force) => bar("fill", force / scale));
    if (side.more) pieces.push(bar("fill rest", rest / scale));
    const label = element("p", "", `${arrow} ${way} `, element("b", "", isHeld(side) ? "hard" : short(side.total)));
    return element("div", way, label, element("div", "track", isHeld(side) ? bar("fill hard", 1) : pieces));
  };
  return element("div", "balance", half("down", "▼"), half("up", "▲"));
}

function sideView(way, side, atom, scale) {
  const push = ([place, force]) => {
    const rule = data.rules[place];
    const amount = force === null ? "hard" : (force > 0 ? "+" : "−") + short(Math.abs(force));
    const fill = force === null ? bar("fill hard", 1) : bar("fill", Math.abs(force) / scale);
    const head = element("div", "force", element("b", "", amount), element("div", "track", fill), lineOf(rule));
    return element("li", "push", head, ruleView(rule, atom, (each) => each.atom !== atom));
  };
  const more = side.more > 0 && element("p", "note", `and ${counted(side.more, "weaker ground rule")}`);
  const list = side.pushes.length ? element("ol", "", side.pushes.map(push)) : element("p", "note", "Nothing.");
  return element("div", way, element("h4", "", `Pushed ${way} by`), list, more);
}

function explanationView(number) {
  const [atom, explanation] = [data.atoms[number], data.explanations[number]];
  const { up, down, range, verdict } = explanation;
  const free = range && ` The value is not unique: anything from ${range.map(short).join(" to ")} is as probable.`;
  const value = element("b", "", short(data.columns.value[number]));
  const heading = element("h3", "subject", element("code", "", atom), value);
  const conclusion = element("p", "verdict", verdict, free);
  if (!up.pushes.length && !down.pushes.length) return [heading, conclusion];
  const strongest = Math.max(...[...up.pushes, ...down.pushes].map(([, force]) => Math.abs(force)));
  const sides = ["down", "up"].map((way) => sideView(way, explanation[way], atom, strongest));
  const key = element("p", "note", "Values in a solid box are observed, and those in a dashed box are inferred.");
  const balance = balanceView(explanation, Math.max(up.total, down.total));
  return [heading, balance, conclusion, element("div", "sides", sides), key];
}

// The table

const explained = data.explanations.length > 0;
const view = { column: "atom", rising: true, open: null };
const collator = new Intl.Collator("en", { numeric: true });
const rows = data.atoms.map(rowView);

function rowView(atom, number) {
  const cells = Object.entries(data.columns).map(([name, values]) => {
    const value = values[number];
    const text = value === null ? "–" : name === "truth" ? short(value) : value.toFixed(4);
    return element("td", "right", text, name === "value" && element("span", "gauge", bar("fill", value)));
  });
  const row = element("tr", "", element("td", "left", element("code", "", atom)), cells);
  row.dataset.number = number;
  return row;
}

function compare(first, second) {
  const way = view.rising ? 1 : -1;
  if (view.column === "atom") return way * collator.compare(data.atoms[first], data.atoms[second]);
  const [a, b] = [first, second].map((number) => data.columns[view.column][number]);
  return (a === null) - (b === null) || way * (a - b);
}

function showRows() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const matches = (number) => words.every((word) => data.atoms[number].toLowerCase().includes(word));
  const found = [...rows.keys()].filter(matches).sort(compare);
  byId("rows").replaceChildren(...found.map((number) => rows[number]));
  byId("scroller").scrollTop = 0;
  const total = counted(rows.length, "atom");
  byId("count").textContent = found.length < rows.length ? `${found.length.toLocaleString("en")} of ${total}` : total;
  for (const heading of byId("headings").children) {
    heading.ariaSort = heading.textContent !== view.column ? null : view.rising ? "ascending" : "descending";
  }
  if (explained && found.length && !view.open?.isConnected) openRow(rows[found[0]]);
}

function headingView(column) {
  const button = element("button", "", column);
  button.addEventListener("click", () => {
    view.rising = view.column === column ? !view.rising : column === "atom";
    view.column = column;
    showRows();
  });
  return element("th", column === "atom" ? "left" : "right", button);
}

// Only the open row is in the tab order, and the arrow keys move it.
function openRow(row) {
  if (view.open) Object.assign(view.open, { tabIndex: -1, ariaCurrent: null });
  view.open = Object.assign(row, { tabIndex: 0, ariaCurrent: "true" });
  byId("explanation").replaceChildren(...explanationView(Number(row.dataset.number)));
  Object.assign(byId("explanation"), { hidden: false, scrollTop: 0 });
}

function choose(row, reveal) {
  if (!row) return;
  openRow(row);
  row.focus();
  if (reveal) byId("explanation").firstChild.scrollIntoView({ block: "nearest" });
}

function listenForChoices() {
  const list = byId("rows");
  list.className = "choices";
  list.addEventListener("click", (event) => choose(event.target.closest("tr"), true));
  list.addEventListener("keydown", (event) => {
    const row = event.target;
    const moves = { ArrowDown: row.nextSibling, ArrowUp: row.previousSibling, Home: list.firstChild, End: list.lastChild, Enter: row };
    if (!(event.key in moves)) return;
    event.preventDefault();
    choose(moves[event.key], event.key === "Enter");
  });
  byId("search").addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== "ArrowDown") return;
    event.preventDefault();
    choose(list.firstChild, event.key === "Enter");
  });
}

if (data.conflict.length) showConflict();
if (rows.length) {
  byId("headings").append(...["atom", ...Object.keys(data.columns)].map(headingView));
  byId("search").addEventListener("input", showRows);
  if (explained) listenForChoices();
  showRows();
}
