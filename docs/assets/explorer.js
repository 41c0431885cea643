// Draws explore.md from NUMBERS, which the package computed when the manual was built.
"use strict";

const BLUE = "#0072B2", ORANGE = "#D55E00", GREY = "#595959";
const WIDTH = 320, HEIGHT = 260, LEFT = 44, RIGHT = 32, TOP = 28, BOTTOM = 40;
const percent = (fraction) => `${(100 * fraction).toFixed(1)}%`;
const steps = (from, to, count) => Array.from({ length: count }, (_, k) => from + ((to - from) * k) / (count - 1));

function ticks([from, to]) {
  const rough = (to - from) / 5, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), first = Math.ceil(from / step - 1e-9);
  return Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, k) => +((first + k) * step).toPrecision(6));
}

// Returns the tools that draw into one chart, in the units of its axes.
function chart(id, title, xLabel, xRange, yRange, hasScale = true) {
  const svg = document.getElementById(id);
  const x = (v) => LEFT + ((v - xRange[0]) / (xRange[1] - xRange[0])) * (WIDTH - LEFT - RIGHT);
  const y = (v) => HEIGHT - BOTTOM - ((v - yRange[0]) / (yRange[1] - yRange[0])) * (HEIGHT - TOP - BOTTOM);
  const add = (markup) => svg.insertAdjacentHTML("beforeend", markup);
  const text = (px, py, words, anchor = "middle", colour = "currentColor") =>
    add(`<text x="${px}" y="${py}" text-anchor="${anchor}" fill="${colour}">${words}</text>`);
  const path = (points) => points.map(([a, b]) => `${x(a).toFixed(1)},${y(b).toFixed(1)}`).join(" ");
  const line = (points, colour, dashes = "", width = 2) =>
    add(`<polyline points="${path(points)}" fill="none" stroke="${colour}" stroke-width="${width}" stroke-dasharray="${dashes}"/>`);

  svg.replaceChildren();
  text(WIDTH / 2, 14, title);
  text((LEFT + WIDTH - RIGHT) / 2, HEIGHT - 6, xLabel);
  line([[xRange[0], yRange[1]], [xRange[0], yRange[0]], [xRange[1], yRange[0]]], GREY, "", 1);
  ticks(xRange).forEach((v) => text(x(v), HEIGHT - BOTTOM + 16, v));
  if (hasScale) ticks(yRange).forEach((v) => text(LEFT - 6, y(v) + 4, v, "end"));
  return {
    line,
    rightTick: (b, words) => text(WIDTH - RIGHT + 4, y(b) + 4, words, "start", ORANGE),
    area: (points) => add(`<polygon points="${path(points)}" fill="${BLUE}" opacity="0.22"/>`),
    dot: (a, b) => add(`<circle cx="${x(a)}" cy="${y(b)}" r="4.5" fill="${ORANGE}"/>`),
    label: (a, b, words, anchor, colour) => text(x(a), y(b) - 7, words, anchor, colour),
  };
}

const under = (points) => (points.length ? [[points[0][0], 0], ...points, [points.at(-1)[0], 0]] : []);

function drawCurve(g, t, r, n) {
  const { gamma, tau } = NUMBERS.axes;
  const along = (pick) => gamma.map((value, k) => [value, pick(k)]).filter(([, found]) => found !== null);
  const [low, high] = ["low", "high"].map((name) => along((k) => NUMBERS[name][k][t][r][n]));
  const yRange = tau[t] > 0.5 ? [0.3, 1] : tau[t] < 0.5 ? [0, 0.7] : [0.2, 0.8];
  const c = chart("curve", "Coverage, and 90% of training sets", "γ = d/n", [0, r ? 2 : 1], yRange);
  c.area([...low, ...high.reverse()]);
  c.line([[0, tau[t]], [r ? 2 : 1, tau[t]]], GREY, "2 3");
  c.line(along((k) => NUMBERS.limit[k][t][r]), BLUE);
  if (NUMBERS.limit[g][t][r] !== null) c.dot(gamma[g], NUMBERS.limit[g][t][r]);
}

// The law of one fit's coverage is the Beta law with its mean and standard deviation.
function drawSpread(tau, mean, sd, low, high) {
  const size = (mean * (1 - mean)) / sd ** 2 - 1, a = mean * size, b = (1 - mean) * size;
  const range = [Math.max(Math.min(mean - 4 * sd, tau - 0.02), 0), Math.min(Math.max(mean + 4 * sd, tau + 0.02), 1)];
  const log = (v) => (a - 1) * Math.log(v) + (b - 1) * Math.log(1 - v);
  const places = steps(Math.max(mean - 4 * sd, 1e-4), Math.min(mean + 4 * sd, 1 - 1e-4), 150);
  const peak = Math.max(...places.map(log)), height = (v) => [v, Math.exp(log(v) - peak)];
  const c = chart("spread", "One fit's coverage, over training sets", "coverage", range, [0, 1.2], false);
  c.area(under(steps(Math.max(low, places[0]), Math.min(high, places.at(-1)), 80).map(height)));
  c.line(places.map(height), BLUE);
  c.line([[tau, 0], [tau, 1.05]], GREY, "2 3");
  c.label(tau, 1.05, "target", tau > mean ? "end" : "start", GREY);
}

function drawDuals(tau, [start, end], density, atoms) {
  const points = steps(start, end, density.length).map((v, k) => [v, density[k]]);
  const isCramped = end - start < 0.3, [from, to] = isCramped ? [start, end] : [tau - 1, tau];
  const margin = 0.08 * (to - from), top = Math.max(...density, 0.5);
  const c = chart("duals", "The dual law: density (left), atoms (right)", "dual variable η", [from - margin, to + margin], [0, 1.15 * top]);
  const above = points.findIndex(([v]) => v > 0), covered = points.slice(0, above < 0 ? points.length : above);
  if (above > 0) {
    const [[a, atA], [b, atB]] = points.slice(above - 1);
    covered.push([0, atA + ((atB - atA) * -a) / (b - a)]);
  }
  c.area(under(covered));
  c.line(points, BLUE);
  [0, 0.5, 1].forEach((mass) => c.rightTick(mass * top, mass));
  [tau - 1, tau].forEach((place, k) => {
    if (place < from - margin || place > to + margin) return;
    c.line([[place, 0], [place, atoms[k] * top]], ORANGE, "", 3);
    c.dot(place, atoms[k] * top);
    c.label(place, atoms[k] * top, atoms[k].toFixed(3), k ? "end" : "start", ORANGE);
  });
}

function redraw() {
  const [g, t, r, n] = Object.entries(NUMBERS.axes).map(([name, values]) => {
    const slider = document.getElementById(name), shown = values[slider.value].toLocaleString("en");
    document.querySelector(`output[for=${name}]`).textContent = shown;
    slider.setAttribute("aria-valuetext", shown);
    return +slider.value;
  });
  const tau = NUMBERS.axes.tau[t], rows = NUMBERS.axes.n[n], at = (name) => NUMBERS[name][g][t][r];
  const [mean, sd, low, high, reliable] = ["mean", "sd", "low", "high", "reliable"].map((name) => at(name)[n]);
  const reading = document.getElementById("reading");
  drawCurve(g, t, r, n);
  if (at("limit") === null) {
    reading.textContent = "With d ≥ n and no ridge, the fit passes through every row and has no limit. Add a ridge.";
    ["spread", "duals"].forEach((id) => document.getElementById(id).replaceChildren());
    return;
  }
  reading.innerHTML =
    `The fit should lie above ${percent(tau)} of new data. In the limit, <b>${percent(at("limit"))}</b> fall below it. ` +
    `With ${rows.toLocaleString("en")} rows and ${Math.round(NUMBERS.axes.gamma[g] * rows).toLocaleString("en")} features it is ` +
    `<b>${percent(mean)}</b> on average, and from <b>${percent(low)}</b> to <b>${percent(high)}</b> for nine training sets in ten.` +
    (reliable ? "" : " <em>These last figures are rough, because the sample is small for this level and this many features.</em>");
  drawSpread(tau, mean, sd, low, high);
  drawDuals(tau, at("dualRange"), at("dualDensity"), [at("atomLower"), at("atomUpper")]);
}

for (const [name, start] of Object.entries({ gamma: 0.3, tau: 0.9, ridge: 0, n: 400 })) {
  const slider = document.getElementById(name);
  slider.max = NUMBERS.axes[name].length - 1;
  slider.value = NUMBERS.axes[name].indexOf(start);
  slider.addEventListener("input", redraw);
}
redraw();
