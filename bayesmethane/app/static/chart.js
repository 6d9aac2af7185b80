// A panel for each trace, over one time axis.
"use strict";

const drawChart = (() => {
  const [LEFT, RIGHT, TITLE, PANEL, AXIS] = [48, 14, 24, 92, 40];
  let traces = [];
  let zoomed = null; // the times in view, or null for all
  let view, toTime, dragFrom, drawn;

  const chart = () => document.getElementById("chart");
  const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
  const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

  function add(parent, name, attributes, text = "") {
    const element = document.createElementNS("http://www.w3.org/2000/svg", name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  function ticks(low, high, count) {
    const power = 10 ** Math.floor(Math.log10((high - low) / count));
    const step = [1, 2, 5, 10].map((n) => n * power).find((size) => (high - low) / size <= count);
    const first = Math.ceil(low / step);
    const length = Math.floor(high / step) - first + 1;
    return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(12)));
  }

  function whole() {
    const start = least(traces.map((trace) => trace.time_s[0]));
    const end = most(traces.map((trace) => trace.time_s.at(-1)));
    const margin = (end - start) / 100 || 60;
    return [start - margin, end + margin];
  }

  function draw() {
    if (!chart()) return;
    traces = JSON.parse(chart().dataset.traces);
    // A zoom outlasts a small move of a clock, but not another recording.
    const [start, end] = whole();
    const shape = String(traces.map((trace) => trace.values.slice(0, 20)));
    if (shape !== drawn || zoomed?.[1] < start || zoomed?.[0] > end) zoomed = null;
    drawn = shape;
    view = zoomed ?? [start, end];

    const [width, bottom] = [chart().clientWidth, traces.length * (TITLE + PANEL)];
    const scale = (width - LEFT - RIGHT) / (view[1] - view[0]);
    const x = (time) => LEFT + (time - view[0]) * scale;
    toTime = (pixel) => view[0] + (pixel - LEFT) / scale;
    chart().replaceChildren();
    const svg = add(chart(), "svg", { width, height: bottom + AXIS });
    // Spot samples are timed in minutes, but offsets are always in seconds.
    const long = view[1] - view[0] > 3500 && !document.getElementById("clocks");
    const [unit, seconds] = long ? ["min", 60] : ["s", 1];
    for (const tick of ticks(view[0] / seconds, view[1] / seconds, width / 80)) {
      const at = x(tick * seconds);
      add(svg, "line", { class: "grid", x1: at, x2: at, y1: TITLE, y2: bottom });
      add(svg, "text", { class: "time", x: at, y: bottom + 16 }, tick);
    }
    add(svg, "text", { class: "time", x: width / 2, y: bottom + 34 }, `Time, ${unit}`);
    traces.forEach((trace, i) => panel(svg, trace, i * (TITLE + PANEL) + TITLE, width, x));
    add(svg, "rect", { class: "cursor", y: TITLE, height: bottom - TITLE, width: 0 });
    add(svg, "text", { class: "reading", x: width - RIGHT, y: TITLE - 6 });
  }

  function panel(svg, { name, title, time_s, values }, top, width, x) {
    const inView = values.filter((_, i) => time_s[i] >= view[0] && time_s[i] <= view[1]);
    const high = Math.max(1.1 * most(inView), 1);
    const low = Math.min(least(inView), 0);
    const y = (value) => top + (PANEL * (high - value)) / (high - low);
    for (const tick of ticks(low, high, 4)) {
      add(svg, "line", { class: "grid", x1: LEFT, x2: width - RIGHT, y1: y(tick), y2: y(tick) });
      add(svg, "text", { class: "level", x: LEFT - 6, y: y(tick) + 4 }, tick);
    }
    add(svg, "text", { class: `title ${name}`, x: LEFT, y: top - 6 }, title);
    const box = { x: LEFT, y: top, width: width - LEFT - RIGHT, height: PANEL + 2 };
    const clipped = add(svg, "svg", { ...box, class: name, viewBox: Object.values(box).join(" ") });
    const points = time_s.map((time, i) => [x(time).toFixed(1), y(values[i]).toFixed(1)]);
    add(clipped, "polyline", { points: points.join(" ") });
    if (inView.length > 60) return;
    for (const [cx, cy] of points.filter(([at]) => at >= LEFT && at <= width)) {
      add(clipped, "circle", { cx, cy, r: 3 });
    }
  }

  function look(middle, span) {
    const [start, end] = whole();
    const half = Math.max(span, 4) / 2;
    middle = Math.min(Math.max(middle, start + half), end - half);
    zoomed = span < end - start ? [middle - half, middle + half] : null;
    draw();
  }

  function move(factor, shift = 0) {
    const span = view[1] - view[0];
    look((view[0] + view[1]) / 2 + shift * span, factor * span);
  }

  const pixel = (event) => event.clientX - chart().getBoundingClientRect().left;
  const within = (event) => event.target.closest?.("#chart");

  addEventListener("click", ({ target }) => target.dataset?.zoom && move(Number(target.dataset.zoom)));
  addEventListener("keydown", (event) => {
    const keys = { "+": [0.5], "=": [0.5], "-": [2], ArrowLeft: [1, -0.2], ArrowRight: [1, 0.2] };
    if (!within(event) || !keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    move(...keys[event.key]);
  });
  addEventListener("pointerdown", (event) => (dragFrom = within(event) ? pixel(event) : undefined));
  addEventListener("pointermove", (event) => {
    if (!chart()) return;
    const [at, shown] = [pixel(event), within(event) || dragFrom !== undefined];
    const cursor = chart().querySelector(".cursor");
    cursor.setAttribute("x", Math.min(at, dragFrom ?? at));
    cursor.setAttribute("width", shown ? Math.abs(at - (dragFrom ?? at)) + 0.5 : 0);
    chart().querySelector(".reading").textContent = shown ? `${Math.round(toTime(at))} s` : "";
  });
  addEventListener("pointerup", (event) => {
    if (dragFrom !== undefined && Math.abs(pixel(event) - dragFrom) > 5) {
      const [from, to] = [toTime(dragFrom), toTime(pixel(event))];
      look((from + to) / 2, Math.abs(to - from));
    }
    dragFrom = undefined;
  });
  addEventListener("resize", draw);
  return draw;
})();
