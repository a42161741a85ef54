// Offsets count code points, as the server's do. Text only ever goes into text nodes.
const $ = (id) => document.getElementById(id);
const NEXT = "next/now";
const HUES = [212, 28, 145, 325, 268, 52, 182, 0, 92, 240];
const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

let view = null; // the sentence, as the server gave it
let letters = []; // its code points
let spans = []; // each has type, start_char and end_char, and `suggested` until it is touched
let edits = []; // the earlier values of `spans`
let chosen = null; // the span that keys act on
let cursor = null; // or else the words that they act on: {anchor, head}, as numbers of tokens
let types = [], type = null, counts = {};
const sent = []; // the answers and skips that can be undone: {id, version, spans, earlier}
let isBusy = false;
let isSample = false; // whether the input has more sentences than the pool

function add(parent, name, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(name), { className, textContent: text }));
}
const hueOf = (name) => {
  const number = Math.max(types.findIndex(([own]) => own === name), 0);
  return HUES[number % 10] + 14 * Math.floor(number / 10);
};
const slice = (start, end) => letters.slice(start, end).join("");
const overlaps = (a, b) => a.start_char < b.end_char && b.start_char < a.end_char;
const bare = (list) => list.map(({ type, start_char, end_char }) => ({ type, start_char, end_char }));
const areSame = (a, b) => JSON.stringify(bare(a)) === JSON.stringify(bare(b));

// Drawing the sentence

function drawText(parent, marks, [first, final] = [-1, -1]) {
  parent.replaceChildren();
  const write = (into, start, end) => {
    view.tokens.forEach(([from, to], number) => {
      [from, to] = [Math.max(from, start), Math.min(to, end)];
      if (from >= to) return;
      into.append(slice(start, from));
      const word = add(into, "span", first <= number && number <= final ? "word chosen" : "word", slice(from, to));
      word.range = [from, to];
      start = to;
    });
    into.append(slice(start, end));
  };
  let done = 0;
  for (const span of marks) {
    write(parent, done, span.start_char);
    const mark = Object.assign(add(parent, "mark"), { span });
    mark.classList.toggle("suggested", Boolean(span.suggested));
    mark.classList.toggle("chosen", span === chosen);
    mark.style.setProperty("--hue", hueOf(span.type));
    write(mark, span.start_char, span.end_char);
    add(mark, "span", "label").dataset.type = span.type;
    done = span.end_char;
  }
  write(parent, done, letters.length);
}

function drawTypes() {
  $("types").replaceChildren();
  $("types").classList.toggle("many", types.length > 8);
  types.forEach(([name, description], number) => {
    const button = Object.assign(add($("types"), "button"), { title: description, onclick: () => pick(name) });
    if (number < 20) add(button, "kbd", "", `${number < 10 ? "" : "⇧"}${(number + 1) % 10}`);
    add(button, "bdi", "", ` ${name}`);
    add(button, "small");
    button.style.setProperty("--hue", hueOf(name));
    button.setAttribute("aria-pressed", name === type);
  });
  $("description").textContent = types.find(([name]) => name === type)?.[1] ?? "";
  $("sentence").style.setProperty("--hue", hueOf(type));
  drawCounts();
}

function drawCounts() {
  $("types").querySelectorAll("small").forEach((small, number) => {
    small.textContent = Object.hasOwn(counts, types[number][0]) ? counts[types[number][0]] : 0;
  });
}

const isUnsaved = () => view?.state === "answered" && !areSame(spans, view.spans);

function stateOf() {
  if (view.id === null) return `Every sentence has been answered or skipped. ${isSample ? "Start the command again to draw more from the input." : "Stop the command with Ctrl-C."}`;
  const number = `Sentence ${view.position + 1}`;
  if (isUnsaved()) return `${number}: your changes are not saved until you press Enter`;
  if (view.state === "answered") return `${number}, as you answered it`;
  if (view.skipped) return `${number}, which you skipped`;
  if (view.blind) return `${number}: drawn at random for the score, so nothing is suggested`;
  if (view.pending) return `${number}: suggestions are on their way…`;
  if (view.state === "given") return `${number}, as the file labels it`;
  return spans.some((span) => span.suggested) ? `${number}: dashed spans are suggestions` : number;
}

function drawTip() {
  const tip = $("tip");
  if (view.id === null) {
    tip.replaceChildren();
  } else if (chosen) {
    tip.replaceChildren("“");
    add(tip, "bdi", "", slice(chosen.start_char, chosen.end_char)).after("” is ");
    add(tip, "bdi", "", chosen.type).after(types.length > 1 ? ". Press a number to change its type, or X to remove it." : ". X removes it.");
  } else if (cursor) {
    tip.replaceChildren("Press a type's number to mark these words. Shift and an arrow take in more.");
  } else {
    tip.replaceChildren(`Drag over words, or click one${types.length > 1 ? ", and then press the number of their type" : ", to mark them"}.`);
  }
}

function draw() {
  const isOpen = view.id !== null;
  drawTypes();
  drawText($("sentence"), spans, cursor ? [Math.min(cursor.anchor, cursor.head), Math.max(cursor.anchor, cursor.head)] : undefined);
  $("state").textContent = stateOf();
  $("card").className = isUnsaved() ? "unsaved" : view.state === "answered" ? "answered" : view.blind ? "blind" : "";
  for (const name of ["before", "after", "place"]) $(name).textContent = view[name] ?? "";
  $("rival").hidden = !view.model_spans || areSame(view.model_spans, spans);
  if (!$("rival").hidden) drawText($("reading"), view.model_spans.map((span) => ({ ...span, suggested: true })));
  const others = otherOccurrences();
  $("offer").hidden = !others.length;
  if (others.length) {
    const term = slice(others[0].start_char, others[0].end_char);
    const isOneTerm = others.every((span) => slice(span.start_char, span.end_char).toLowerCase() === term.toLowerCase());
    $("offered").replaceChildren(`Also mark ${plural(others.length, "other occurrence")} of ${isOneTerm ? "“" : "these terms"}`);
    if (isOneTerm) add($("offered"), "bdi", "", term).after("”");
  }
  $("verb").textContent = spans.length ? `Accept ${plural(spans.length, "span")}` : "Nothing to mark";
  if (isUnsaved()) $("verb").textContent = "Save the changes";
  $("accept").disabled = $("skip").disabled = !isOpen;
  $("back").disabled = view.position === 0;
  $("forward").disabled = !(view.position < view.history);
  $("undo").disabled = !edits.length && !sent.length;
  drawTip();
}

// Editing its spans

function change(changed, focus = null) {
  edits.push(spans);
  restore(changed.toSorted((a, b) => a.start_char - b.start_char), focus);
}

function restore(changed, focus = null) {
  [spans, chosen] = [changed, focus];
  sessionStorage.setItem(`draft ${view.id}`, JSON.stringify(spans)); // for a reload, or going back
  draw();
}

function mark(start_char, end_char) {
  while (start_char < end_char && !letters[start_char].trim()) start_char++;
  while (start_char < end_char && !letters[end_char - 1].trim()) end_char--;
  if (start_char >= end_char) return;
  const span = { type, start_char, end_char };
  change([...spans.filter((other) => !overlaps(other, span)), span], span);
}

// The span that was last marked or clicked is outlined, and a type that is picked always goes to it.
function pick(name) {
  type = name;
  if (cursor) {
    const ends = [view.tokens[cursor.anchor], view.tokens[cursor.head]].flat();
    resting = Math.max(cursor.anchor, cursor.head);
    cursor = null;
    mark(Math.min(...ends), Math.max(...ends));
  } else if (chosen) {
    mark(chosen.start_char, chosen.end_char);
  } else {
    draw();
  }
}

function remove(span) {
  if (!span) return;
  cursor = null;
  change(spans.filter((other) => other !== span));
}

// Gives the places where the words of a span that was marked here stand again, unmarked.
function otherOccurrences() {
  const found = [];
  const starts = view.tokens.map(([start]) => start), ends = new Set(view.tokens.map(([, end]) => end));
  for (const span of spans.filter((own) => own.suggested === undefined)) {
    const term = slice(span.start_char, span.end_char).toLowerCase();
    for (const start_char of starts) {
      const other = { type: span.type, start_char, end_char: start_char + span.end_char - span.start_char };
      const isTerm = ends.has(other.end_char) && slice(start_char, other.end_char).toLowerCase() === term;
      if (isTerm && ![...spans, ...found].some((own) => overlaps(own, other))) found.push(other);
    }
  }
  return found;
}

// The mouse

function offsetOf(node, offset) {
  const range = document.createRange();
  range.selectNodeContents($("sentence"));
  const side = range.comparePoint(node, offset);
  if (side) return side < 0 ? 0 : letters.length;
  range.setEnd(node, offset);
  return [...range.toString()].length; // the browser's own offsets count UTF-16 units
}

let pressed = null; // the element of the sentence on which the button went down
document.addEventListener("mousedown", (event) => {
  pressed = event.button === 0 && $("sentence").contains(event.target) ? event.target : null;
  if (event.target.closest("button")) event.preventDefault(); // or it would take the next Enter
});
document.addEventListener("mouseup", (event) => {
  if (!pressed || isBusy || !view?.id) return;
  const selection = getSelection(), target = pressed, span = target.closest("mark")?.span;
  const range = selection.rangeCount ? selection.getRangeAt(0) : null;
  let [start, end] = range ? [offsetOf(range.startContainer, range.startOffset), offsetOf(range.endContainer, range.endOffset)] : [0, 0];
  selection.removeAllRanges();
  pressed = cursor = null;
  if (event.detail > 1) return; // the first click of a double one has done the work
  if (target.matches(".label")) {
    remove(span);
  } else if (start < end) {
    const touched = view.tokens.filter(([from, to]) => from < end && start < to);
    if (!touched.length) return;
    if (!event.altKey && !event.ctrlKey && !event.metaKey) [start, end] = [touched[0][0], touched.at(-1)[1]];
    mark(start, end);
  } else if (span?.suggested) {
    const kept = bare([span])[0];
    change(spans.map((other) => (other === span ? kept : other)), kept);
  } else if (!span && target.range) {
    mark(...target.range);
  } else {
    chosen = span ?? null;
    draw();
  }
});

// The keyboard

let resting = null; // the token at which the cursor was last

function moveCursor(step, extend) {
  if (getComputedStyle($("sentence")).direction === "rtl") step = -step;
  const final = view.tokens.length - 1;
  const edge = chosen && view.tokens.findLastIndex(([start]) => start < (step > 0 ? chosen.end_char : chosen.start_char + 1));
  const from = cursor?.head ?? edge ?? resting;
  const head = from === null ? (step > 0 ? 0 : final) : Math.min(Math.max(from + step, 0), final);
  [cursor, chosen] = [{ anchor: extend && cursor ? cursor.anchor : head, head }, null];
  draw();
}

function chooseSpan(step) {
  const at = chosen ? spans.indexOf(chosen) + step : Math.min(step, 0);
  [cursor, chosen] = [null, spans.at(at % spans.length) ?? null];
  draw();
}

function removeChosen() {
  const [start_char, end_char] = cursor ? view.tokens[cursor.head] : [0, 0];
  remove(chosen ?? spans.find((span) => overlaps(span, { start_char, end_char })));
}

const EDITING = {
  enter: () => send({ spans: bare(spans) }),
  s: () => (view.state === "answered" ? MOVING.n() : send({ skip: true })), // which keeps an answer
  a: () => $("offer").hidden || change([...spans, ...otherOccurrences()]),
  m: () => $("rival").hidden || change(view.model_spans.map((span) => ({ ...span, suggested: false }))),
  c: () => spans.length && change([]),
  x: removeChosen, delete: removeChosen, backspace: removeChosen,
  arrowleft: (event) => moveCursor(-1, event.shiftKey),
  arrowright: (event) => moveCursor(1, event.shiftKey),
  arrowup: () => chooseSpan(-1),
  arrowdown: () => chooseSpan(1),
  escape: () => { chosen = cursor = null; draw(); },
};
const MOVING = {
  z: undo,
  b: () => view.position > 0 && leave(() => call(`earlier/${view.position - 1}`)),
  n: () => view.position < view.history && leave(() => following(view.position, view.history)),
};

function act(key, event) {
  if (isBusy || !view) return;
  (MOVING[key] ?? (view.id && EDITING[key]))?.(event);
}

document.addEventListener("keydown", (event) => {
  // On a keyboard with no Latin letters, a key counts by its place.
  const key = /^[ -~]+$/.test(event.key) ? event.key.toLowerCase() : event.code.replace("Key", "").toLowerCase();
  const digit = /^(?:Digit|Numpad)(\d)$/.exec(event.code)?.[1] ?? /^\d$/.exec(event.key)?.[0];
  const isBrowsers = event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z");
  if (isBrowsers || event.target.matches("input") || (key === "enter" && event.target.matches("button"))) return;
  if (digit !== undefined) {
    const picked = types[(Number(digit) + 9) % 10 + (event.shiftKey && types.length > 10 ? 10 : 0)];
    if (picked && !isBusy) pick(picked[0]);
  } else if (key in MOVING || key in EDITING) {
    // A key that is held down must not answer sentences that nobody has read.
    if (!event.repeat || key.startsWith("arrow")) act(key, event);
  } else {
    return;
  }
  event.preventDefault();
});
for (const button of document.querySelectorAll("[data-key]")) button.onclick = (event) => act(button.dataset.key, event);

// The server

async function call(route, body) {
  const token = sessionStorage.getItem("token");
  const reply = await fetch(route, {
    method: body ? "POST" : "GET",
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body: JSON.stringify(body),
  }).catch(() => {
    throw new Error("The server cannot be reached. Start the same command again, and then carry on here.");
  });
  const content = await reply.json();
  $("ask").hidden = reply.status !== 401;
  if (!reply.ok) throw Object.assign(new Error(content.error), { status: reply.status });
  return content;
}

const following = (position, history) => call(position + 1 < history ? `earlier/${position + 1}` : NEXT);

// Shows the sentence that `fetchView` gives. If that fails, the present one stays as it is.
async function go(fetchView) {
  isBusy = true;
  try {
    view = { tokens: [], types, ...(await fetchView()) };
    letters = [...(view.text ?? "")];
    types = view.types;
    type ??= types[0]?.[0];
    const given = view.spans.map((span) => ({ ...span, suggested: view.state === "suggested" }));
    const draft = JSON.parse(sessionStorage.getItem(`draft ${view.id}`));
    [spans, edits] = draft && !areSame(draft, given) ? [draft, [given]] : [draft ?? given, []];
    chosen = cursor = resting = null;
    $("notice").textContent = "";
    draw();
    scrollTo(0, 0);
    refresh();
    if (view.pending) awaitSuggestions(view);
  } catch (error) {
    $("notice").textContent = error.status === 401 ? "" : error.message;
  } finally {
    isBusy = false;
  }
}

async function leave(fetchView) {
  const reminder = isUnsaved() && `Your changes to sentence ${view.position + 1} are not saved. To keep them, go back to it and press Enter.`;
  await go(fetchView);
  if (reminder) $("notice").textContent ||= reminder;
}

// A language model may take its time. Its suggestions are shown unless the work has begun by then.
async function awaitSuggestions(shown) {
  const later = await call("next").catch(() => null);
  if (view !== shown || isBusy) return;
  if (later?.id === shown.id && !edits.length && !cursor && !pressed) return go(() => later);
  view.pending = false;
  $("state").textContent = stateOf();
}

function send(answer) {
  go(async () => {
    const saved = await call("answer", { id: view.id, version: view.version, ...answer }).catch((error) => {
      if (error.status !== 409) throw new Error(`Not saved. ${error.message}`);
      view.version = null;
      throw new Error(`${error.message} Press the key again to replace that answer, or reload to keep it.`);
    });
    sent.push({ id: view.id, version: saved.version, spans, earlier: view.state === "answered" ? view.spans : null });
    sessionStorage.removeItem(`draft ${view.id}`);
    return view.position < view.history ? following(saved.position, saved.history) : call(NEXT);
  });
}

function undo() {
  cursor = null;
  if (edits.length) return restore(edits.pop());
  if (!sent.length) return;
  const { id, version, earlier, spans: draft } = sent.pop();
  go(async () => {
    const restored = await (earlier ? call("answer", { id, version, spans: bare(earlier) }) : call("undo", { id, version }));
    sessionStorage.setItem(`draft ${id}`, JSON.stringify(draft));
    return restored;
  });
}

$("ask").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value);
  $("token").blur();
  go(() => call(NEXT));
};

// The panel

function plot(curve, minutes) {
  const shape = (name, attributes, text = "") => {
    const element = $("plot").appendChild(document.createElementNS($("plot").namespaceURI, name));
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
  };
  const most = [1, 2, 4, 10, 20, 30, 40, 60].find((limit) => limit >= minutes) ?? 60 * Math.ceil(minutes / 60);
  const x = (time) => 26 + (246 * time) / most, y = (f1) => 120 - 112 * Math.min(Math.max(f1, 0), 1);
  const line = (side) => curve.map((point) => `${x(point.minutes)},${y(point.f1 + side * point.error)}`);
  $("plot").replaceChildren();
  for (const f1 of [0, 0.25, 0.5, 0.75, 1]) {
    shape("line", { x1: x(0), x2: x(most), y1: y(f1), y2: y(f1) });
    shape("text", { x: 21, y: y(f1) + 3, "text-anchor": "end" }, 100 * f1);
  }
  shape("text", { x: x(0), y: 135 }, 0);
  shape("text", { x: x(most / 2), y: 135, "text-anchor": "middle" }, most / 2);
  shape("text", { x: x(most), y: 135, "text-anchor": "end" }, `${most} min`);
  if (!curve.length) return;
  shape("polygon", { points: [...line(1), ...line(-1).reverse()].join(" ") });
  shape("polyline", { points: line(0).join(" ") });
  shape("circle", { cx: x(curve.at(-1).minutes), cy: y(curve.at(-1).f1), r: 3 });
}

function drawScore({ curve, minutes, checking, corrected, score_every }) {
  const latest = curve.at(-1), recent = corrected.slice(-20);
  $("score").hidden = !checking && !score_every;
  $("plot").toggleAttribute("hidden", checking);
  if (checking) {
    $("figure").textContent = corrected.filter(Boolean).length;
    $("measure").textContent = "corrected";
    $("basis").textContent = recent.length
      ? `${recent.filter(Boolean).length} of the last ${recent.length}. Stop when few need it.`
      : "The most doubtful labels come first. Enter keeps a sentence as it is shown.";
    return;
  }
  plot(curve, minutes);
  const isRough = latest?.spans < 20;
  $("figure").textContent = latest && !isRough ? Math.round(100 * latest.f1) : "";
  $("measure").textContent = !latest ? "No score yet" : isRough ? "Too early for a score" : `± ${Math.round(100 * latest.error)} F1`;
  $("plot").classList.toggle("rough", isRough);
  $("basis").textContent = latest
    ? `The model was tested on ${plural(latest.sentences, "random sentence")} with ${plural(latest.spans, "span")}. ${isRough ? "A score needs 20 spans." : "Stop when the line levels off."}`
    : `One sentence in ${score_every} is drawn at random, and the model is scored on those.`;
}

async function refresh() {
  const status = await call("status").catch(() => null); // the next answer will say what is wrong
  if (!status) return;
  [counts, isSample] = [status.counts, status.sampled];
  drawCounts();
  $("answers").textContent = status.answers.toLocaleString("en");
  const minutes = Math.round(status.minutes);
  $("progress").textContent = `answered${minutes ? ` in ${minutes} min` : ""}`;
  const input = status.reading ? `${plural(status.sentences, "sentence")} read so far` : `The input has ${plural(status.sentences, "sentence")}`;
  const idle = status.checking ? "has ranked the sentences" : status.learned ? `has learned from ${plural(status.learned, "sentence")}` : "waits for the first few spans";
  $("model").textContent = `${input}. The ${status.transformer ? "" : "linear "}model ${status.activity ? `is ${status.activity}` : idle}.`;
  $("problem").textContent = status.problem;
  $("command").textContent = status.command;
  drawScore(status);
}

$("state").textContent = "Choosing the first sentence…";
go(() => call(NEXT));
setInterval(() => document.hidden || !$("ask").hidden || refresh(), 2000);
