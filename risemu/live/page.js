"use strict";
// All that comes from the controller goes in as text, never as markup.
const byId = (id) => document.getElementById(id);

function notice(text) {
  byId("notice").textContent = text;
  byId("notice").hidden = !text;
}

function fill(id, entries, cellsOf) {
  const body = byId(id).tBodies[0];
  body.replaceChildren();
  for (const entry of entries) {
    const row = body.insertRow();
    row.classList.toggle("flawed", Boolean(entry.fault) || entry.type === "error");
    for (const value of cellsOf(entry)) {
      const cell = row.insertCell();
      cell.textContent = value ?? "–";
      cell.title = cell.textContent;
    }
  }
}

// Frames without pilots have no turnaround, and are left out.
function plot(id, values, digits) {
  const known = values.filter((value) => value !== null);
  const top = 1.2 * Math.max(...known, 0) || 1;
  const step = 300 / Math.max(values.length - 1, 1);
  const points = values.flatMap((value, at) => (value === null ? [] : `${at * step} ${160 - (160 * value) / top}`));
  const picture = byId(`${id}-plot`);
  picture.querySelector("path").setAttribute("d", points.length ? `M${points.join("L")}h0` : "");
  picture.querySelector("text").textContent = top.toFixed(digits);
  byId(id).textContent = known.sort((a, b) => a - b)[known.length >> 1]?.toFixed(digits) ?? "–";
}

function paint(surface) {
  const [columns, rows] = surface.shape;
  const canvas = byId("surface");
  canvas.width = columns;
  canvas.height = rows;
  const pen = canvas.getContext("2d");
  surface.phases_deg.forEach((phase, element) => {
    pen.fillStyle = `hsl(${phase + 205} 55% 55%)`;
    pen.fillRect(Math.floor(element / rows), rows - 1 - (element % rows), 1, 1);
  });
  byId("surface-caption").textContent = `Hue is phase. UEs ${surface.ues.join(" and ")}, frame ${surface.frame}.`;
}

const percent = (share) => (share === null ? "–" : `${(100 * share).toFixed(1)}%`);

function showPackets(link, packets) {
  byId("block-errors").textContent = percent(link.block_error_ratio);
  byId("retransmissions").textContent = link.retransmissions;
  byId("packets").textContent = `${link.packets} / ${link.packets_dropped}`;
  plot("throughput", packets.mbit_s, 2);
  plot("queue", packets.queue_kb, 1);
  plot("delay", packets.delay_ms, 1);
}

function userCells(user) {
  const rates = ["delivered", "achieved", "perfect_csi"].map((name) => user.rate_bps_hz[name]?.toFixed(2));
  return [user.ue, ...rates, percent(user.air_share)];
}

function show(status) {
  notice(status.ready ? "" : "The controller is starting. The first time, it compiles its kernels.");
  byId("setup").textContent = status.setup;
  byId("frames").textContent = `${status.frames_completed} / ${status.frames_failed}`;
  for (const box of byId("machine").querySelectorAll("g")) box.classList.toggle("now", box.id === status.state);
  plot("rate", status.frames.rate_delivered, 2);
  plot("turnaround", status.frames.turnaround_us, 0);
  byId("coded").hidden = !("packets" in status.link);
  if ("packets" in status.link) showPackets(status.link, status.packets);
  byId("cell").hidden = !status.users.length;
  fill("users", status.users, userCells);
  if (status.surface) paint(status.surface);
  fill("ues", status.ues, (ue) => [ue.ue, ue.state, ue.role, ue.peer, ue.antennas]);
  fill("messages", status.messages, (m) => [m.time_s.toFixed(4), m.src, m.dst, m.socket, m.type, m.fault ?? m.fields]);
}

async function refresh() {
  const status = await fetch("status.json").then((answer) => answer.json()).catch(() => null);
  setTimeout(refresh, status ? 250 : 2000);
  if (status) show(status);
  else notice("The controller has ended, or cannot be reached. This is the last that it showed.");
}

refresh();
