// The live page: asks `watch` for every drive's last minute, four times a second.

const charts = new Charts();
const URGENCY = ["fault", "suspect", "unknown", "healthy"];
let chosenName = null;

function showVerdict(tone, headline, summary, readings = []) {
  document.getElementById("verdict").className = tone;
  document.querySelector("h1").textContent = document.title = headline;
  document.getElementById("summary").textContent = summary;
  document.querySelectorAll("dd").forEach((tile, index) => (tile.textContent = readings[index] ?? "–"));
}

function showRows(rows) {
  const column = (index) => rows.map((row) => row[index]);
  const columns = Object.fromEntries(pageData.columns.map((name, index) => [name, Array(2).fill(column(index + 1))]));
  const from = Math.max(-pageData.window, Math.min(-10, rows[0]?.[0] ?? 0));
  charts.draw({ status: { t: column(0), columns } }, [from, 0]);
}

function showButtons(drives, shown) {
  const bar = document.getElementById("drives");
  bar.hidden = drives.length < 2;
  while (bar.children.length > drives.length) bar.lastChild.remove();
  drives.forEach((drive, index) => {
    const button = bar.children[index] ?? addHtml(bar, "button");
    Object.assign(button, { textContent: drive.name, className: drive.tone, ariaPressed: drive === shown });
    button.onclick = () => (chosenName = chosenName === drive.name ? null : drive.name);
  });
}

function show(drives) {
  const mostUrgent = [...drives].sort((a, b) => URGENCY.indexOf(a.tone) - URGENCY.indexOf(b.tone))[0];
  const drive = drives.find(({ name }) => name === chosenName) ?? mostUrgent;
  showButtons(drives, drive);
  showRows(drive?.rows ?? []);
  if (!drive) return showVerdict("unknown", "Waiting for a daemon", "No status message has come yet.");
  showVerdict(drive.tone, drive.headline, drive.summary, drive.readings);
  document.getElementById("subject").textContent = `Drive ${drive.name}`;
  const table = document.querySelector("#events tbody");
  table.replaceChildren();
  for (const [tone, ...cells] of drive.events) {
    const row = addHtml(table, "tr", "", tone);
    for (const cell of cells) addHtml(row, "td", cell);
  }
}

async function poll() {
  try {
    show(await (await fetch("drives.json", { signal: AbortSignal.timeout(2000) })).json());
  } catch {
    showVerdict("unknown", "Stale: no answer from turnwatch watch", "The charts and events below are old.");
  }
  setTimeout(poll, 250);
}
poll();
