// The server holds the analysis and draws the page. This sends it each change, and shows the answer.
"use strict";

const main = document.querySelector("main");
const byId = (id) => document.getElementById(id);
// The texts of fields, by name. The tab remembers them until the server has them, for a reload.
const unsent = new Map(JSON.parse(sessionStorage.getItem(location.pathname)));
let sending = [];
let queue = Promise.resolve();
let waiting = 0;
let pressed = Promise.resolve();
let typing, polling;

function alertWith(text) {
  byId("alert").textContent = text;
}

// Requests go one at a time, in the order of the user's actions.
function enqueue(task) {
  main.ariaBusy = String(++waiting > 0);
  queue = queue
    .then(task)
    .catch((error) => alertWith(error.message))
    .finally(() => (main.ariaBusy = String(--waiting > 0)));
}

async function ask(address, options) {
  const response = await fetch(address, options).catch(() => {
    throw new Error("The app does not answer. If it was closed, start it again with its command.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

function send(action, then) {
  clearTimeout(typing);
  enqueue(async () => {
    if (!action && !unsent.size) return;
    const body = new URLSearchParams([...unsent, ["action", action ?? ""]]);
    sending = [...unsent];
    unsent.clear();
    alertWith("");
    const response = await ask(main.dataset.change, { method: "POST", body });
    sending = [];
    remember();
    await show(response);
    if (then) byId(then)?.focus();
  });
}

async function show(response) {
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  await pressed; // or a button could move from under the pointer
  const wasRunning = main.dataset.state === "running";
  const next = page.querySelector("main");
  next.ariaBusy = main.ariaBusy;
  morph(main, next);
  if (wasRunning && ["fit", "cancel", ""].includes(document.activeElement.id)) {
    (byId("results") ?? byId("fit"))?.focus();
  }
  settle();
}

function settle() {
  if (main.dataset.news) alertWith(main.dataset.news);
  drawChart();
  clearTimeout(polling);
  if (main.dataset.state === "running") poll();
}

// Make `old` like `next` while keeping its elements, and with them the focus and what is unfolded.
function morph(old, next) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== next.nodeValue) old.nodeValue = next.nodeValue;
    return;
  }
  for (const { name } of [...old.attributes]) {
    if (!next.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  if (old.id === "chart") return;
  const { value, checked } = next;
  const kind = (node) => `${node.nodeName} ${node.id ?? ""}`;
  const spare = [...old.childNodes];
  const pairs = [...next.childNodes].map((child) => {
    const i = spare.findIndex((node) => kind(node) === kind(child));
    return [i < 0 ? null : spare.splice(i, 1)[0], child];
  });
  spare.forEach((node) => node.remove());
  // Text moves around the elements, since an element that is moved loses the focus.
  pairs.forEach(([kept]) => kept?.nodeType === Node.TEXT_NODE && kept.remove());
  pairs.forEach(([kept, child], i) => {
    if (kept) morph(kept, child);
    if (old.childNodes[i] !== (kept ?? child)) old.insertBefore(kept ?? child, old.childNodes[i]);
  });
  if (!old.matches("input[name], select") || unsent.has(old.name)) return;
  if (old.type === "radio" || old.type === "checkbox") old.checked = checked;
  else if (old.value.trim() !== value) old.value = value;
}

async function poll() {
  try {
    const { state, words, done, total, elapsed } = await (await ask(main.dataset.progress)).json();
    if (state !== "running") return enqueue(refresh);
    if (!byId("bar")) return;
    if (byId("stage").textContent !== words) byId("stage").textContent = words;
    byId("elapsed").textContent = elapsed;
    if (done) byId("bar").value = done / total;
    else byId("bar").removeAttribute("value");
    clearTimeout(polling);
    polling = setTimeout(poll, 500);
  } catch (error) {
    alertWith(error.message);
  }
}

async function refresh() {
  await show(await ask(location.href));
}

function upload(found) {
  send();
  enqueue(async () => {
    const [refused, names] = [[], new Set()];
    alertWith("");
    // The newest go last, and so a corrected table of subjects replaces the first.
    for (const file of (await found).sort((a, b) => a.lastModified - b.lastModified)) {
      try {
        if (file.size > main.dataset.limit) {
          const limit = main.dataset.limit / 1e6;
          throw new Error(`It is above the limit of ${limit} MB: export fewer rows or columns.`);
        }
        if (names.has(file.name)) throw new Error("Another of these files has its name: rename it.");
        names.add(file.name);
        const address = `${main.dataset.upload}&${new URLSearchParams({ name: file.name })}`;
        await ask(address, { method: "PUT", body: file });
      } catch (error) {
        refused.push(`${file.name} was not added. ${error.message}`);
      }
    }
    await refresh();
    if (refused.length) alertWith(refused.join(" "));
  });
}

// As the commands read a folder: without its subfolders and its hidden files.
async function filesOf(item) {
  const folder = item.webkitGetAsEntry();
  if (!folder?.isDirectory) return [item.getAsFile()];
  const [reader, entries] = [folder.createReader(), []];
  for (let some; (some = await new Promise((...done) => reader.readEntries(...done))).length; ) {
    entries.push(...some.filter((entry) => entry.isFile && !/^[.~]/.test(entry.name)));
  }
  return Promise.all(entries.map((entry) => new Promise((...done) => entry.file(...done))));
}

function note(name, text) {
  unsent.set(name, text);
  remember();
}

function remember() {
  sessionStorage.setItem(location.pathname, JSON.stringify([...sending, ...unsent]));
}

function goTo(id) {
  const target = byId(id) ?? byId("check");
  for (let fold = target; (fold = fold.parentElement.closest("details")); ) fold.open = true;
  target.scrollIntoView({ block: "center" });
  (target.matches("input, select") ? target : target.querySelector("input, select"))?.focus();
}

main.addEventListener("input", ({ target }) => {
  if (!target.name) return;
  note(target.name, target.type === "checkbox" && !target.checked ? "" : target.value);
  clearTimeout(typing);
  typing = setTimeout(send, target.type === "text" ? 700 : 0);
});

main.addEventListener("change", ({ target }) => {
  if (target.type !== "file") return send();
  upload([...target.files]);
  target.value = ""; // so that a corrected file can be chosen again
});

main.addEventListener("click", (event) => {
  const { name, value, dataset } = event.target.closest("button, a") ?? {};
  if (name === "action") {
    if (value === "fit" && main.dataset.state === "done" && !event.target.ariaDisabled) {
      byId("results")?.remove();
    }
    send(value, dataset.then);
  } else if (dataset?.field) {
    event.preventDefault();
    goTo(dataset.field);
    if (dataset.value) note(dataset.field, dataset.value);
    send();
  } else if (dataset?.nudge) {
    const field = byId(dataset.for);
    const typed = parseFloat(field.value.replace("−", "-").replace(",", "."));
    // A field that was just emptied is at 0, though the server has yet to say so.
    const settled = !waiting && !unsent.has(field.name);
    const seconds = Number.isFinite(typed) ? typed : settled * Number(field.dataset.seconds);
    field.value = Number((seconds + Number(dataset.nudge)).toFixed(3));
    note(field.name, field.value);
    send();
  }
});

addEventListener("pointerdown", ({ target }) => {
  if (!target.closest("button, a, summary, label")) return;
  pressed = new Promise((release) => {
    addEventListener("pointerup", () => setTimeout(release), { once: true });
    setTimeout(release, 1000);
  });
});
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
  if (!items.length) return;
  event.preventDefault();
  upload(Promise.all(items.map(filesOf)).then((lists) => lists.flat()));
});
settle();
send();
