// The live page: asks `watch` for every drive's last minute, four times a second.

const charts = new Charts();
const URGENCY = ["fault", "suspect", "unknown", "healthy"];
let chosenName = null;
let known = { drives: [], at: 0 }; // outlasts `watch`, and a new one that has heard no daemon yet

function showVerdict({ tone, headline, summary, facts = [], readings = [], isStale = false }) {
  document.getElementById("verdict").className = isStale ? `${tone} stale` : tone;
  document.querySelector("h1").textContent = document.title = headline;
  document.getElementById("summary").textContent = summary;
  const list = document.getElementById("facts");
  list.replaceChildren();
  for (const [label, text] of facts) {
    const item = addHtml(list, "li");
    addHtml(item, "b", `${label}:`);
    item.append(` ${text}`);
  }
  document.querySelectorAll("dd").forEach((tile, index) => (tile.textContent = readings[index] ?? "–"));
}

// A fault and its limits stay in view, and nothing stays green.
function staled(drive, cause) {
  const isAlarm = drive.tone === "fault";
  return {
    ...drive,
    isStale: true,
    tone: isAlarm ? "fault" : "unknown",
    headline: isAlarm ? `Stale · ${drive.headline}` : `Stale: ${cause}`,
    summary: isAlarm ? `This is the last that was heard: ${cause}.` : `Last heard: ${drive.headline}.`,
    readings: [],
  };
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
    const className = drive.isStale ? `${drive.tone} stale` : drive.tone;
    Object.assign(button, { textContent: drive.name, className, ariaPressed: drive === shown });
    button.onclick = () => (chosenName = chosenName === drive.name ? null : drive.name);
  });
}

function show(drives) {
  const mostUrgent = [...drives].sort((a, b) => URGENCY.indexOf(a.tone) - URGENCY.indexOf(b.tone))[0];
  const drive = drives.find(({ name }) => name === chosenName) ?? mostUrgent;
  showButtons(drives, drive);
  charts.isContactStated = drive.contact_stated;
  showRows(drive.rows);
  showVerdict(drive);
  document.getElementById("subject").textContent = `Drive ${drive.name}`;
  const table = document.querySelector("#events tbody");
  const heads = document.querySelectorAll("#events th");
  table.replaceChildren();
  for (const [tone, ...cells] of drive.events) {
    const row = addHtml(table, "tr", "", tone);
    cells.forEach((cell, index) => (addHtml(row, "td", cell).dataset.head = heads[index].textContent));
  }
}

async function poll() {
  const answer = await fetch("drives.json", { signal: AbortSignal.timeout(2000) })
    .then((response) => response.json())
    .catch(() => null);
  setTimeout(poll, 250);
  if (answer?.length) known = { drives: answer, at: Date.now() };
  const noAnswer = "no answer from turnwatch watch";
  if (!known.drives.length) {
    showRows([]);
    const headline = answer ? "Waiting for a daemon" : `Stale: ${noAnswer}`;
    return showVerdict({ tone: "unknown", headline, summary: "No status message has come yet." });
  }
  show(
    known.drives.map((drive) => {
      const silence = drive.silence + (Date.now() - known.at) / 1000;
      if (!answer) return staled(drive, `${noAnswer} for ${Math.ceil(silence)} s`);
      return silence > pageData.stale ? staled(drive, `no message for ${Math.ceil(silence)} s`) : drive;
    }),
  );
}
poll();
