"use strict";
// The page asks the device for its state once a second. Text from the device is only ever set as text, never as HTML.

const POLL_MS = 1000;
const LOST_MS = 2500; // The numbers turn grey once the request that brought them is this old.
const TREND_EVERY_MS = 10000;
const STORED_GAP_S = 90; // The history gives a point a minute.
const DEMO_END_S = 8; // A demo that is lost this near its end has ended.
const MAX_TYPED = 30; // The device would hang up on a much longer request, without a word.
const WAVE_HZ = 125;
const WAVE_NAMES = { ppg: "Pulse wave\n(PPG)", ecg: "Heartbeat\n(ECG)" };
const SVG = "http://www.w3.org/2000/svg";

const $ = (id) => document.getElementById(id);
const whole = (value) => (value === null ? "––" : Math.round(value));
const sentence = (words) => words.charAt(0).toUpperCase() + words.slice(1);
const pressureText = (cuff) => `${whole(cuff.sbp_mmhg)}/${whole(cuff.dbp_mmhg)}`;

// Every message is drawn from these, and none is put up or taken down by a timer.
let now = null; // The device's newest state.
let change = null; // The last cuff reading that this page entered or withdrew, and what has come of it.
let failedStop = null; // The last stop, if the device did not answer it: when that was known, and in which sweep.
let stoppedAt = 0; // When the last stop that the device answered was tapped.
let askedAt = null; // When the last answered request was sent, by Date.now(), which goes on while the phone sleeps.
let trendAt = 0;
let refusal = "";
let shownSecond = null;
let shownNumbers = "";

class Refusal extends Error {}

async function ask(path, body) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), body ? 5000 : LOST_MS);
  const post = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  try {
    const response = await fetch(path + location.search, { signal: abort.signal, ...post });
    if (!response.ok) throw new Refusal(sentence((await response.text()).trim()) + ".");
    return body ? null : await response.json();
  } finally {
    clearTimeout(timer);
  }
}

// Setting the same text again would make a screen reader repeat it.
function setText(id, text) {
  if ($(id).textContent !== String(text)) $(id).textContent = text;
}

function say(id, text) {
  setText(id, text);
  $(id).hidden = !text;
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function shape(tag, attributes, text = "") {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes < 1) return `${Math.floor(seconds)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h` + (minutes % 60 ? ` ${minutes % 60} min` : "");
}

function isLost() {
  const age = Date.now() - askedAt;
  return askedAt === null || age > LOST_MS || age < 0;
}

function showConnection() {
  const lost = isLost();
  const ended = lost && now?.simulated && now.demo_left_s - (Date.now() - askedAt) / 1000 < DEMO_END_S;
  document.body.classList.toggle("lost", lost);
  setText("connection", !lost ? "Live" : now === null ? "Connecting" : ended ? "Ended" : "Not live");
  const cause = ended ? "The demo has ended." : now?.simulated ? "The demo was stopped, or is out of reach." : "No connection to the device.";
  say("lost", lost ? refusal || (now ? `${cause} The grey numbers are old.` : "") : "");
  say("simulated", !now?.simulated ? "" : lost ? "Simulated" : `Simulated, ${duration(Math.max(now.demo_left_s, 0))} left`);
  if (ended) $("cuff").hidden = true;
  showStop();
  showChange();
}

// The warning stands until the device has been heard since, and shows that the cuff is slack or is being let go.
function showStop() {
  const heardSince = failedStop && askedAt > failedStop.at;
  if (heardSince && (now.heeds_stop || now.sweep_count !== failedStop.sweep)) failedStop = null;
  const words = heardSince && !isLost() ? "The stop did not reach the device. Tap again, or take the cuff off." : "The device did not answer. If the cuff is tight, take it off.";
  say("stop-answer", failedStop ? words : "");
}

// The device's own list of cuff readings says whether a change was made, whatever became of the request's answer.
function showChange() {
  if (change?.isMade && now) {
    const made = change.isMade(now.cuff_readings);
    if (made && !change.made) change.onMade?.();
    if (change.made && !made) change = null; // The reading has been corrected or withdrawn since.
    else change.made = made;
  }
  const failure = change && !change.made && (change.refusal ?? (change.unansweredAt && unansweredWords()));
  const words = !change ? "" : change.made ? change.madeWords : failure || "Waiting for the device…";
  $("entry-answer").className = failure ? "failed" : "";
  say("entry-answer", words);
}

function unansweredWords() {
  const heardSince = askedAt > change.unansweredAt && !isLost();
  return heardSince ? "That has not reached the device. Try again." : "The device did not answer, so that may not have reached it.";
}

function showNow() {
  setText("sbp", whole(now.sbp_mmhg));
  setText("dbp", whole(now.dbp_mmhg));
  $("pressure").classList.toggle("none", now.sbp_mmhg === null);
  setText("category", sentence(now.category ?? ""));
  const range = (name) => `${whole(now[name + "_low_mmhg"])}–${whole(now[name + "_high_mmhg"])}`;
  $("interval").replaceChildren("90 % interval ", element("b", `${range("sbp")} / ${range("dbp")}`));
  $("now").classList.toggle("no-interval", now.sbp_low_mmhg === null);

  setText("status", now.squeeze_words || now.status_words);
  $("status").classList.toggle("good", now.status === "ok" && !now.squeeze_words);
  setText("pulse", whole(now.pulse_bpm));
  const [last] = now.cuff_readings;
  const age = (words, age_s) => age_s !== null && `${words} ${duration(age_s)} ago`;
  const details = [
    now.irregular && "Irregular rhythm",
    now.activity && `Activity: ${now.activity}`,
    last && age(`${last.role === "check" ? "Check" : "Cuff"} ${pressureText(last)},`, last.age_s),
    last?.role !== "calibrate" && age("Calibrated", now.calibration_age_s),
  ];
  setText("details", details.filter(Boolean).join("\n"));

  const alarms = Object.values(now.alarms).map(sentence);
  if ($("alarms").textContent !== alarms.join("")) {
    $("alarms").replaceChildren(...alarms.map((words) => element("p", words)));
  }
  document.title = alarms.length ? "Alarm – Sphygmo" : "Sphygmo";
  say("notice", [...new Set([now.notice, now.advice])].filter(Boolean).map(sentence).join("\n"));
  say("halt", now.halt_words);
  say("rest", now.rest_words);
  $("about-simulation").hidden = !now.simulated;
  $("cuff").hidden = !now.has_cuff;
  $("stop").classList.toggle("urgent", Boolean(now.squeeze_words));
  showWaves();
  showCuffReadings();
}

// Each waveform is five seconds long, and four of them show. The newest second slides in while we wait for the next.
function showWaves() {
  const second = `${now.t_s} ${Object.keys(now.waves)}`;
  if (second === shownSecond) return;
  shownSecond = second;
  const slideMs = matchMedia("(prefers-reduced-motion: reduce)").matches ? 0 : POLL_MS;
  $("waves").replaceChildren();
  for (const [name, heights] of Object.entries(now.waves)) {
    const line = shape("polyline", { points: heights.map((height, x) => `${x},${255 - height}`).join(" ") });
    const chart = shape("svg", { viewBox: `0 -8 ${heights.length - WAVE_HZ} 271`, preserveAspectRatio: "none" });
    const row = Object.assign(element("div", ""), { className: "wave" });
    chart.append(line);
    row.append(element("span", WAVE_NAMES[name]), chart);
    $("waves").append(row);
    line.animate({ transform: ["none", `translateX(${-WAVE_HZ}px)`] }, { duration: slideMs, fill: "forwards" });
  }
}

// A point is [age in seconds, SBP, DBP, SBP low, SBP high, DBP low, DBP high], and a cuff reading its first three.
function showTrend({ span_s, step_s, points, stored_age_s, cuff_readings, cuff_roles }) {
  const [left, right, top, bottom] = [30, 334, 7, 128];
  const pressures = [...points, ...cuff_readings].flatMap((point) => point.slice(1)).filter((mmhg) => mmhg !== null);
  const low = 20 * Math.floor(Math.min(80, ...pressures) / 20);
  const high = 20 * Math.ceil(Math.max(120, ...pressures) / 20);
  const x = (age) => (right - (age / span_s) * (right - left)).toFixed(1);
  const y = (mmhg) => (bottom - ((mmhg - low) / (high - low)) * (bottom - top)).toFixed(1);
  const shapes = [];
  for (let mmhg = low; mmhg <= high; mmhg += high - low > 120 ? 40 : 20) {
    shapes.push(shape("line", { class: "grid", x1: left, x2: right, y1: y(mmhg), y2: y(mmhg) }));
    shapes.push(shape("text", { x: left - 5, y: y(mmhg), dy: 4, "text-anchor": "end" }, mmhg));
  }
  shapes.push(shape("text", { x: left, y: 147 }, `${duration(span_s)} ago`));
  shapes.push(shape("text", { x: right, y: 147, "text-anchor": "end" }, "now"));

  // The line breaks where there was no pressure, and where the interval comes or goes with another model.
  const stretches = [];
  points.forEach((point, i) => {
    const last = points[i - 1];
    const stored = point[0] + step_s >= stored_age_s;
    const gap = !last || last[0] - point[0] > Math.max(2.5 * step_s, stored ? STORED_GAP_S : 0);
    if (gap || (last[3] === null) !== (point[3] === null)) stretches.push([]);
    stretches.at(-1).push(point);
  });
  const path = (stretch, column) => stretch.map((point) => `${x(point[0])},${y(point[column])}`).join(" ");
  for (const stretch of stretches) {
    for (const [name, mean, bound] of [["sbp", 1, 3], ["dbp", 2, 5]]) {
      const band = `${path(stretch, bound)} ${path([...stretch].reverse(), bound + 1)}`;
      if (stretch[0][bound] !== null) shapes.push(shape("polygon", { class: `band ${name}`, points: band }));
      shapes.push(shape("path", { class: `mean ${name}`, d: `M${path(stretch, mean)}h0` }));
    }
  }
  cuff_readings.forEach(([age, ...both], i) => {
    for (const mmhg of both) shapes.push(shape("path", { class: `cuff ${cuff_roles[i]}`, d: `M${x(age)},${y(mmhg)}m-5,0l5,-5 5,5 -5,5z` }));
  });
  setText("trend-title", `Last ${duration(span_s)}`);
  $("trend").replaceChildren(...shapes);
}

// The rows are made again only when the readings change, since a button that is replaced under a finger loses its tap.
function showCuffReadings() {
  const numbers = now.cuff_readings.map((cuff) => `${cuff.number} ${pressureText(cuff)}`).join();
  if (numbers !== shownNumbers) {
    [shownNumbers, trendAt] = [numbers, 0];
    $("cuff-readings").replaceChildren(...now.cuff_readings.map(cuffRow));
  }
  $("cuff-readings").querySelectorAll("span").forEach((span, i) => {
    const { age_s, role } = now.cuff_readings[i];
    span.textContent = `${role === "check" ? "check, " : ""}${duration(age_s)} ago`;
  });
}

function cuffRow(cuff, place) {
  const [row, button, pressure] = [element("li", ""), element("button", "Withdraw"), pressureText(cuff)];
  button.setAttribute("aria-label", `Withdraw ${pressure}`);
  button.addEventListener("click", () => {
    const takenAt = askedAt - 1000 * now.cuff_readings[place].age_s;
    if (!confirm(`Withdraw the cuff reading ${pressure}? It will count nowhere.`)) return;
    const body = { sbp_mmhg: cuff.sbp_mmhg, dbp_mmhg: cuff.dbp_mmhg, age_s: (Date.now() - takenAt) / 1000 };
    const isMade = (listed) => !listed.some((one) => one.number === cuff.number && pressureText(one) === pressure);
    send(button, "withdraw", body, { isMade, madeWords: `Withdrew ${pressure}.` });
  });
  row.append(element("b", pressure), element("span", ""), button);
  return row;
}

// `sent` has a function that tells from the device's list whether the change is made, and the words for that.
async function send(button, path, body, sent) {
  change = sent;
  button.disabled = true;
  showChange();
  try {
    await ask(path, body);
  } catch (error) {
    Object.assign(sent, error instanceof Refusal ? { refusal: error.message, isMade: null } : { unansweredAt: Date.now() });
  }
  button.disabled = false;
  showChange();
  $("entry-answer").scrollIntoView({ block: "nearest" });
}

async function poll() {
  const began = Date.now();
  try {
    if (!document.hidden) {
      [now, askedAt, refusal] = [await ask("now"), began, ""];
      showNow();
      showConnection();
      if (Math.abs(began - trendAt) > TREND_EVERY_MS) {
        trendAt = began;
        ask("trend").then(showTrend, () => (trendAt = 0));
      }
    }
  } catch (error) {
    refusal = error instanceof Refusal ? error.message : "";
  }
  setTimeout(poll, Math.min(POLL_MS, began + POLL_MS - Date.now()));
}

// What was typed is sent as it stands, in one field or in two. The device reads it, and explains any slip.
const typed = () => [$("entry-sbp").value.trim(), $("entry-dbp").value.trim()].filter(Boolean).join("/");

$("entry").addEventListener("submit", (event) => {
  event.preventDefault();
  const [text, role] = [typed(), $("entry-check").checked ? "check" : "calibrate"];
  if (/^\d*$/.test(text) || text.length > MAX_TYPED) {
    change = { refusal: "Enter the two pressures, such as 120 and 80." };
    $($("entry-sbp").value ? "entry-dbp" : "entry-sbp").focus();
    return showChange();
  }
  const known = now?.cuff_readings.map((cuff) => cuff.number) ?? [];
  const pressure = text.replaceAll(",", ".").match(/[\d.]+/g)?.map(Number).join("/");
  send($("save"), "cuff-reading", { text, role }, {
    isMade: (listed) => listed.some((one) => !known.includes(one.number) && `${one.sbp_mmhg}/${one.dbp_mmhg}` === pressure),
    madeWords: role === "check" ? `Saved ${pressure} as a check.` : `Saved ${pressure}.`,
    onMade: () => typed() === text && $("entry").reset(),
  });
});

$("entry").addEventListener("input", () => {
  if (change?.made || change?.refusal) change = null;
  showChange();
});

$("stop").addEventListener("click", async () => {
  const [tappedAt, sweep] = [Date.now(), now.sweep_count];
  try {
    await ask("stop", {});
    [stoppedAt, failedStop] = [tappedAt, null];
  } catch {
    if (tappedAt > stoppedAt) failedStop = { at: Date.now(), sweep };
  }
  showStop();
});

document.addEventListener("visibilitychange", showConnection);
setInterval(showConnection, 200);
poll();
