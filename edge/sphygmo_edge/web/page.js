"use strict";
// The page asks the device for its state once a second. Text from the device is only ever set as text, never as HTML.

const POLL_MS = 1000;
const LOST_MS = 2500; // The numbers turn grey once the request that brought them is this old.
const TREND_EVERY_MS = 10000;
const LISTED_CUFF_READINGS = 5;
const WAVE_HZ = 125;
const CUFF_WORDS = { asked: "keep still", sweeping: "keep still", releasing: "emptying", stuck: "take it off" };
const SVG = "http://www.w3.org/2000/svg";

const $ = (id) => document.getElementById(id);
const whole = (value) => (value === null ? "––" : Math.round(value));
const sentence = (words) => words.charAt(0).toUpperCase() + words.slice(1);

let askedAt = null; // When the last answered request was sent, by Date.now(), which goes on while the phone sleeps.
let trendAt = 0;
let refusal = "";
let shownSecond = null;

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

function showConnection() {
  const age = Date.now() - askedAt;
  const lost = askedAt === null || age > LOST_MS || age < 0;
  document.body.classList.toggle("lost", lost);
  setText("connection", !lost ? "Live" : askedAt === null ? "Connecting" : "Not live");
  const words = askedAt === null ? "" : "No connection to the device. The grey numbers are old.";
  say("lost", lost ? refusal || words : "");
}

function showNow(now) {
  setText("sbp", whole(now.sbp_mmhg));
  setText("dbp", whole(now.dbp_mmhg));
  $("pressure").classList.toggle("none", now.sbp_mmhg === null);
  setText("category", sentence(now.category ?? ""));
  const range = (name) => `${whole(now[name + "_low_mmhg"])}–${whole(now[name + "_high_mmhg"])}`;
  const interval = ["90 % interval ", element("b", `${range("sbp")} / ${range("dbp")}`), " mmHg"];
  $("interval").replaceChildren(...(now.sbp_low_mmhg === null ? [element("b", "\u200b"), "mmHg"] : interval));

  const sweeping = now.sweep_mmhg !== null;
  const cuffWords = `Cuff at ${whole(now.sweep_mmhg)} mmHg: ${CUFF_WORDS[now.cuff_state] ?? "emptying"}`;
  setText("status", sweeping ? cuffWords : now.status_words);
  $("status").classList.toggle("good", now.status === "ok" && !sweeping);
  setText("pulse", whole(now.pulse_bpm));
  const calibrated = now.calibration_age_s === null ? "" : `Calibrated ${duration(now.calibration_age_s)} ago`;
  const details = [now.irregular && "Irregular rhythm", now.activity && `Activity: ${now.activity}`, calibrated];
  setText("details", details.filter(Boolean).join("\n"));

  const alarms = Object.values(now.alarms).map(sentence);
  if ($("alarms").textContent !== alarms.join("")) {
    $("alarms").replaceChildren(...alarms.map((words) => element("p", words)));
  }
  document.title = alarms.length ? "Alarm – Sphygmo" : "Sphygmo";
  say("notice", [...new Set([now.notice, now.advice])].filter(Boolean).map(sentence).join("\n"));
  $("simulated").hidden = $("about-simulation").hidden = !now.simulated;
  $("cuff").hidden = !now.has_cuff;
  $("stop").classList.toggle("urgent", sweeping || now.cuff_state in CUFF_WORDS);
  showWaves(now);
}

// Each waveform is five seconds long, and four of them show. The newest second slides in while we wait for the next.
function showWaves(now) {
  const second = `${now.t_s} ${Object.keys(now.waves)}`;
  if (second === shownSecond) return;
  shownSecond = second;
  const slideMs = matchMedia("(prefers-reduced-motion: reduce)").matches ? 0 : POLL_MS;
  $("waves").replaceChildren();
  for (const [name, heights] of Object.entries(now.waves)) {
    const line = shape("polyline", { points: heights.map((height, x) => `${x},${255 - height}`).join(" ") });
    const chart = shape("svg", { viewBox: `0 -8 ${heights.length - WAVE_HZ} 271`, preserveAspectRatio: "none" });
    const row = Object.assign(element("div", name.toUpperCase()), { className: "wave" });
    chart.append(line);
    row.append(chart);
    $("waves").append(row);
    line.animate({ transform: ["none", `translateX(${-WAVE_HZ}px)`] }, { duration: slideMs, fill: "forwards" });
  }
}

// A point is [age in seconds, SBP, DBP, SBP low, SBP high, DBP low, DBP high], and a cuff reading its first three.
function showTrend({ span_s, step_s, points, cuff_readings }) {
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
    const gap = !last || last[0] - point[0] > Math.max(2.5 * step_s, span_s > 900 ? 90 : 0);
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
  for (const [age, ...both] of cuff_readings) {
    for (const mmhg of both) shapes.push(shape("path", { class: "cuff", d: `M${x(age)},${y(mmhg)}m-5,0l5,-5 5,5 -5,5z` }));
  }
  setText("trend-title", `Last ${duration(span_s)}`);
  $("trend").replaceChildren(...shapes);
  $("cuff-readings").replaceChildren(...cuff_readings.slice(-LISTED_CUFF_READINGS).reverse().map(cuffRow));
}

function cuffRow([age_s, sbp_mmhg, dbp_mmhg]) {
  const [listedAt, pressure] = [Date.now(), `${whole(sbp_mmhg)}/${whole(dbp_mmhg)}`];
  const [row, button] = [element("li", ""), element("button", "Withdraw")];
  button.setAttribute("aria-label", `Withdraw ${pressure}`);
  button.addEventListener("click", () => {
    if (!confirm(`Withdraw the cuff reading ${pressure}? It will count nowhere.`)) return;
    send(button, "withdraw", { sbp_mmhg, dbp_mmhg, age_s: age_s + (Date.now() - listedAt) / 1000 }, `Withdrew ${pressure} mmHg.`);
  });
  row.append(element("b", pressure), element("span", `${duration(age_s)} ago`), button);
  return row;
}

// Sends a request about a cuff reading, says what came of it, and returns whether the device took it.
async function send(button, path, body, success) {
  button.disabled = true;
  let failure = "";
  try {
    await ask(path, body);
    trendAt = 0;
  } catch (error) {
    failure = error instanceof Refusal ? error.message : "The device did not answer. Try again.";
  }
  button.disabled = false;
  $("entry-answer").className = failure ? "failed" : "";
  say("entry-answer", failure || success);
  $("entry-answer").scrollIntoView({ block: "nearest" });
  return !failure;
}

async function poll() {
  const began = Date.now();
  try {
    if (!document.hidden) {
      showNow(await ask("now"));
      [askedAt, refusal] = [began, ""];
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

$("entry").addEventListener("submit", async (event) => {
  event.preventDefault();
  const [sbp_mmhg, dbp_mmhg] = [Number($("entry-sbp").value), Number($("entry-dbp").value)];
  const button = $("entry").querySelector("button");
  const success = `Sent ${sbp_mmhg}/${dbp_mmhg} mmHg to the device.`;
  if (await send(button, "cuff-reading", { sbp_mmhg, dbp_mmhg }, success)) $("entry").reset();
});

$("stop").addEventListener("click", async () => {
  try {
    await ask("stop", {});
    say("stop-answer", "The device has been told to let the cuff go.");
    setTimeout(() => say("stop-answer", ""), 4000);
  } catch {
    say("stop-answer", "The device did not answer. If the cuff is tight, take it off.");
  }
});

document.addEventListener("visibilitychange", showConnection);
setInterval(showConnection, 200);
poll();
